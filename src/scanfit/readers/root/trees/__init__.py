"""Reading the values in a TTree or an RNTuple, for cuts and for tables alike.

uproot can misread a branch without any complaint. So `leaves`, `members` and `fields` first work out how a
variable is laid out in the file, and it is read only if `layouts` lists that layout as tested.

- `tree` is the way in, and `names` finds a variable by the names that ROOT accepts.
- `numbers` knows how one number is stored, and `declarations` how a class is.
- `whole_objects` finds a member in objects that were not split, with the help of `entry_bytes`.
"""
