//! Fuzz targets for chipwire's parsers, emulator and host flows.

#![forbid(unsafe_code)]
