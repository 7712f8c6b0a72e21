//! A transaction as steps that do no I/O: INITIALIZE, and then the command that moves the money.
//!
//! ```
//! use chipwire_apdu::Response;
//! use chipwire_crypto::{SecretKey, TripleDes};
//! use chipwire_purse::protocol::Initializing;
//! use chipwire_purse::{Money, Order, Profile};
//! # let answer = |text| Response::parse(&chipwire_apdu::hex::decode(text).unwrap()).unwrap();
//!
//! let key = SecretKey::<TripleDes>::new(&0x09F4ACB09131420B8FE1B4CC007AC52B_u128.to_be_bytes());
//! let order = Order::purchase(Money::from_fen(4096), "20111221214822".parse()?).with_key_index(7);
//!
//! let (step, initialize) = Initializing::begin(&order, "001122334455".parse()?)?;
//! assert_eq!(initialize.to_string(), "805001020B07000010000011223344550F");
//! let step = step.initialized(&answer("0000100000000000000100C7ADCA50 9000"))?;
//!
//! // A PSAM would do this part.
//! let (proposal, terminal_seq) = (*step.proposal(), 0x01020304);
//! let session = proposal.session(Profile::TRIPLE_DES, terminal_seq).apply(&key)?;
//!
//! let (step, debit) = step.debit(terminal_seq, proposal.compute_mac1(&session))?;
//! assert_eq!(debit.to_string(), "805401000F01020304201112212148225B44D97E08");
//! let proof = step.finish(&answer("1183BBA1A241AE85 9000"))?;
//! proposal.verify_mac2(&session, proof.mac2)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use alloc::vec::Vec;

use chipwire_apdu::{Command, Refused, Response, StatusWord};

use crate::commands::{Proof, check};
use crate::fields::Fields;
use crate::{
    Direction, Error, Money, Order, Proposal, Tac, TerminalId, Timestamp, TransactionMac,
    TransactionType,
};

/// Waits for the answer to INITIALIZE.
#[derive(Debug)]
pub struct Initializing {
    command: Command,
    kind: TransactionType,
    amount: Money,
    terminal: TerminalId,
    time: Timestamp,
}

impl Initializing {
    /// Starts `order` at `terminal`.
    pub fn begin(order: &Order, terminal: TerminalId) -> Result<(Self, Command), Error> {
        use TransactionType as Type;
        order.check()?;
        let Order { kind, amount, time, key_index, .. } = *order;
        let (p1, ne, name) = match kind {
            Type::LOAD | Type::DEPOSIT_LOAD => (0x00, 16, "INITIALIZE FOR LOAD"),
            Type::CASH_WITHDRAWAL => (0x02, 15, "INITIALIZE FOR CASH WITHDRAW"),
            Type::CAPP_PURCHASE => (0x03, 15, "INITIALIZE FOR CAPP PURCHASE"),
            Type::UPDATE_LIMIT => (0x04, 19, "INITIALIZE FOR UPDATE"),
            Type::UNLOAD => (0x05, 16, "INITIALIZE FOR UNLOAD"),
            _ => (0x01, 15, "INITIALIZE FOR PURCHASE"),
        };
        let data = match kind {
            Type::UPDATE_LIMIT => [&[key_index][..], &terminal.0].concat(),
            _ => [&[key_index][..], &amount.to_bytes(), &terminal.0].concat(),
        };
        let account = kind.account().map_or(0, crate::Account::code);
        let command = Command::new(0x80, 0x50, p1, account).with_data(data).with_ne(ne);
        let command = command.with_name(name);
        Ok((Self { command: command.clone(), kind, amount, terminal, time }, command))
    }

    /// Takes the card's answer. Nothing on the card has changed yet.
    pub fn initialized(self, response: &Response) -> Result<Initialized, Error> {
        let proposal = self.parse(response)?;
        // A counter that wrapped would repeat session keys, and hide a torn transaction.
        if proposal.counter == u16::MAX {
            return Err(Error::CounterExhausted(None));
        }
        proposal.balance_after()?;
        Ok(Initialized(proposal))
    }

    pub(crate) fn parse(&self, response: &Response) -> Result<Proposal, Error> {
        let Self { kind, amount, terminal, time, .. } = *self;
        let data = check(&self.command, response)?;
        let mut fields = Fields::exactly(self.command.ne(), "the answer to INITIALIZE", data)?;
        let is_online = kind.direction() == Some(Direction::Online);
        let has_limit = !is_online || kind == TransactionType::UPDATE_LIMIT;
        Ok(Proposal {
            kind,
            amount,
            terminal,
            time,
            balance: fields.money(),
            counter: fields.counter(),
            overdraft_limit: if has_limit { fields.limit() } else { Money::ZERO },
            key_version: fields.byte(),
            algorithm: fields.byte(),
            random: fields.array(),
            mac1: is_online.then(|| TransactionMac(fields.array())),
        })
    }
}

/// The card is ready, and needs the terminal's MAC1 or the host's MAC2.
///
/// For a compound purchase, send [`Order::cache_commands`] now.
#[derive(Debug)]
pub struct Initialized(Proposal);

impl Initialized {
    /// What the PSAM or the host is asked to approve.
    pub fn proposal(&self) -> &Proposal {
        &self.0
    }

    /// The command that ends an offline transaction. Make the intent durable before sending it.
    pub fn debit(
        self,
        terminal_seq: u32,
        mac1: TransactionMac,
    ) -> Result<(Finishing, Command), Error> {
        if !self.0.is_offline() {
            return Err(Error::Invalid("an online transaction needs the host's MAC2"));
        }
        let data = [&terminal_seq.to_be_bytes()[..], &self.0.time.to_bytes(), &mac1.0].concat();
        Ok(self.last(Command::new(0x80, 0x54, 0x01, 0x00).with_name("DEBIT FOR PURCHASE"), data))
    }

    /// The command that ends an online transaction at the host's `time`. Make the intent durable
    /// before sending it.
    pub fn authorize(
        self,
        time: Timestamp,
        mac2: TransactionMac,
    ) -> Result<(Finishing, Command), Error> {
        let (instruction, p1, name, limit) = match self.0.kind {
            kind if kind.is_credit() => (0x52, 0x00, "CREDIT FOR LOAD", Vec::new()),
            TransactionType::UNLOAD => (0x54, 0x03, "DEBIT FOR UNLOAD", Vec::new()),
            TransactionType::UPDATE_LIMIT => {
                (0x58, 0x00, "UPDATE OVERDRAW LIMIT", self.0.amount_field())
            }
            _ => return Err(Error::Invalid("an offline transaction needs the terminal's MAC1")),
        };
        let data = [&limit[..], &time.to_bytes(), &mac2.0].concat();
        Ok(self.last(Command::new(0x80, instruction, p1, 0x00).with_name(name), data))
    }

    fn last(self, command: Command, data: Vec<u8>) -> (Finishing, Command) {
        let is_offline = self.0.is_offline();
        let command = command.with_data(data).with_ne(if is_offline { 8 } else { 4 });
        (Finishing { command: command.clone(), is_offline }, command)
    }
}

/// Waits for the answer to the command that moves the money.
///
/// If none comes, or it is not clear, ask the card with [`Recovery`](crate::recovery::Recovery).
#[derive(Debug)]
pub struct Finishing {
    command: Command,
    is_offline: bool,
}

impl Finishing {
    /// Takes the card's answer. The money has moved; the proof is yet to be checked.
    pub fn finish(self, response: &Response) -> Result<Proof, Error> {
        let data = response.success(&self.command).map_err(|refused| self.explain(refused))?;
        let mut fields = Fields::exactly(self.command.ne(), "the card's last answer", data)?;
        Ok(Proof { tac: Tac(fields.array()), mac2: TransactionMac(fields.array()) })
    }

    fn explain(&self, refused: Refused) -> Error {
        match refused.status() {
            // The PIN was checked at INITIALIZE, so 6982 here is some cards' word for 9302.
            StatusWord(0x9302) | StatusWord::SECURITY_NOT_SATISFIED => match self.is_offline {
                true => Error::Mac1Rejected(refused),
                false => Error::Mac2Rejected(refused),
            },
            _ => Error::from_refusal(refused),
        }
    }
}
