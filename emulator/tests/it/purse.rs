//! The purse, the PSAM and the report's dialect.

#![allow(clippy::string_slice)]

mod host;
mod maintenance;
mod personalisation;
mod psam;
mod report;
mod transactions;
mod vectors;
mod version_1;
