//! GlobalPlatform secure channels (SCP01, 02, 03, 11), card management and CAP files.

#![forbid(unsafe_code)]
