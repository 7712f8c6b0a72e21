//! TACs and MACs in bulk.
