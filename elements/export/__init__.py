"""Files for making or driving a device."""
