//! The card side of GlobalPlatform.

use crate::runtime::{Catalog, Platform};

pub(crate) struct Rules;

impl Platform for Rules {}

pub(crate) fn bind(_: &mut Catalog) {}
