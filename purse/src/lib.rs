//! The PBOC electronic purse: payments with a PSAM, tear recovery, transit cards and clearing.

#![forbid(unsafe_code)]
