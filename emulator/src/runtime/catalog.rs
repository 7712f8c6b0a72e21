use std::borrow::Cow;

use chipwire_apdu::{Command, StatusWord};

use crate::{Applet, Context, Reply};

type Factory = Box<dyn Fn() -> Box<dyn Applet> + Send + Sync>;

/// Finds the Rust applet that acts for a module, by the module's AID or name.
///
/// This is the one seam between stored modules and running code. A bytecode machine would go where
/// [`Unbound`] stands.
pub(crate) struct Catalog {
    bindings: Vec<(Cow<'static, [u8]>, Factory)>,
}

impl Catalog {
    /// The applets that come with the emulator.
    pub(crate) fn built_in() -> Self {
        let mut catalog = Self { bindings: Vec::new() };
        crate::gp::bind(&mut catalog);
        crate::cmap::bind(&mut catalog);
        crate::purse::bind(&mut catalog);
        crate::scheme::bind(&mut catalog);
        catalog
    }

    /// A later binding of the same code takes the place of an earlier one.
    pub(crate) fn bind<A: Applet + 'static>(
        &mut self,
        code: impl Into<Cow<'static, [u8]>>,
        new: impl Fn() -> A + Send + Sync + 'static,
    ) {
        self.bindings.push((code.into(), Box::new(move || Box::new(new()))));
    }

    pub(crate) fn is_bound(&self, code: &[u8]) -> bool {
        self.factory(code).is_some()
    }

    pub(crate) fn instantiate(&self, code: &[u8]) -> Box<dyn Applet> {
        self.factory(code).map_or_else(|| Box::new(Unbound) as _, |new| new())
    }

    fn factory(&self, code: &[u8]) -> Option<&Factory> {
        self.bindings.iter().rev().find(|(bound, _)| **bound == *code).map(|(_, new)| new)
    }
}

/// Stands for a module that no Rust applet is bound to. It can be selected and knows no command.
struct Unbound;

impl Applet for Unbound {
    fn process(&mut self, _: &mut Context<'_>, _: &Command) -> Reply {
        Err(StatusWord::INSTRUCTION_NOT_SUPPORTED)
    }
}
