//! `chipwire purse clear`.
