"""The last stage: the fill is compared with simple ones, and gives way to them where it loses."""
