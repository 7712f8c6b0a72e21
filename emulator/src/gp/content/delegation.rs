//! The right to change the card's content, with its tokens and receipts (appendix C).

use chipwire_apdu::{Header, Response, StatusWord};

use crate::gp::fields::with_lengths;
use crate::gp::keys::{Keys, RECEIPT, TOKEN};
use crate::gp::registry::{Privileges, Registry};
use crate::gp::{Result, domain, get_data, require};
use crate::storage::{ApplicationId, State};
use crate::{Context, Reply};

const COUNTER: &str = "confirmation counter";

/// Proof that the selected domain may change the card's content.
#[derive(Clone, Copy)]
pub(super) struct Mandate {
    domain: ApplicationId,
    /// Whether it rests on the issuer's token.
    pub(super) is_delegated: bool,
}

impl Mandate {
    /// Checks the domain's privileges, and if it needs one, the token over the fields `signed`.
    pub(super) fn check(
        cx: &mut Context<'_>,
        header: Header,
        signed: &[u8],
        token: &[u8],
    ) -> Result<Self> {
        let privileges = cx.kernel.state().entry(cx.id)?.privileges;
        let is_delegated = !privileges.has(Privileges::AUTHORIZED_MANAGEMENT);
        if is_delegated {
            let may_try = privileges.has(Privileges::DELEGATED_MANAGEMENT) && !token.is_empty();
            require(may_try, StatusWord::CONDITIONS_NOT_SATISFIED)?;
            let len = match u16::try_from(signed.len()).unwrap_or(u16::MAX).to_be_bytes() {
                [0, low] => vec![low],
                [high, low] => vec![0, high, low],
            };
            let message = [&[header.p1, header.p2], len.as_slice(), signed].concat();
            let keys = Keys::of(&domain::issuer(cx)?)?;
            let is_right =
                keys.get(TOKEN, 1).is_some_and(|it| it.material.verifies(&message, token));
            require(is_right, StatusWord::CONDITIONS_NOT_SATISFIED)?;
        }
        Ok(Self { domain: cx.id, is_delegated })
    }

    /// Checks that `object` is within the domain's own hierarchy. The issuer's reaches all.
    pub(super) fn covers(self, state: &State, object: ApplicationId) -> Result {
        let is_covered =
            self.domain == state.issuer()?.id || state.lineage(object).contains(&self.domain);
        require(is_covered, StatusWord::CONDITIONS_NOT_SATISFIED)
    }

    /// The answer to a change that is done. For a delegated one it is a receipt over `facts`, if
    /// the issuer has a key for that.
    pub(super) fn confirm(self, cx: &mut Context<'_>, facts: &[&[u8]]) -> Reply {
        let cx = &mut domain::issuer(cx)?;
        let keys = Keys::of(cx)?;
        let Some(key) = keys.get(RECEIPT, 1).filter(|_| self.is_delegated) else {
            return Ok(Response::ok([0x00]));
        };
        let counter = confirmation_counter(cx.kernel.state())?.checked_add(1);
        let counter = counter.ok_or(StatusWord::CONDITIONS_NOT_SATISFIED)?;
        cx.kernel.state_mut().system.put(COUNTER, &counter)?;

        let card = get_data::identification(cx)?.concat();
        let confirmation = with_lengths(&[&counter.to_be_bytes(), &card]);
        let receipt = key.material.mac(&[confirmation.as_slice(), &with_lengths(facts)].concat());
        let receipt = receipt.ok_or(StatusWord::CONDITIONS_NOT_SATISFIED)?;
        let answer = [with_lengths(&[receipt.as_bytes()]), confirmation].concat();
        Ok(Response::ok(with_lengths(&[&answer])))
    }
}

/// The number of receipts that the card has given.
pub(in crate::gp) fn confirmation_counter(state: &State) -> Result<u16> {
    state.system.get(COUNTER)
}
