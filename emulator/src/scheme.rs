//! The applets of the key system.

use crate::runtime::Catalog;

pub(crate) fn bind(_: &mut Catalog) {}
