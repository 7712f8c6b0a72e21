//! The card side of the GM/T multi-application platform.

use crate::runtime::{Catalog, Platform};

pub(crate) struct Rules;

impl Platform for Rules {}

pub(crate) fn bind(_: &mut Catalog) {}
