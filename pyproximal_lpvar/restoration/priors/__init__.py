"""The priors of `restore`, one file each. They are private."""
