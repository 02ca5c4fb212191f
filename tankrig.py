"""There is no package of this name. Importing it says which there are."""

raise ImportError(
    "tankrig's packages are called rig, designs and models; write `from rig import Rig` in place of `import tankrig`"
)
