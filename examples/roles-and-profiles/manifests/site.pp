# There is no default, so a node with no role, or a mistyped one, fails.
lookup('classes', Array[String], 'unique').include
