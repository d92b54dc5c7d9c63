"""Reading the values in a TTree or an RNTuple, for cuts and for tables alike.

uproot can misread a branch without any complaint. So `leaves`, `members` and `fields` first work out how a
variable is laid out in the file, and it is read only if `layouts` lists that layout as tested.
"""
