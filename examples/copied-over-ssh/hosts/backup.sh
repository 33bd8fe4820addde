# A file that the old script sourced. It is read now, and never run.
export FACTER_role='backup'
