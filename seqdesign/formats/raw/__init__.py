"""Raw data: twix, ISMRMRD and bare arrays."""
