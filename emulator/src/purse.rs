//! The card side of the PBOC purse.

use crate::runtime::Catalog;

pub(crate) fn bind(_: &mut Catalog) {}
