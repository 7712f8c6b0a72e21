use crate::{Direction, Money, Serial, TerminalId, Timestamp, TransactionMac, TransactionType};

/// A transaction as far as its MAC1: what the terminal asked for, and what the card answered.
///
/// The card makes the MAC1 of an online transaction, and the terminal that of an offline one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Mac1Record {
    /// The card's application serial number.
    pub serial: Serial,
    /// The type.
    pub kind: TransactionType,
    /// The amount; for a limit update, the old limit.
    pub amount: Money,
    /// The terminal.
    pub terminal: TerminalId,
    /// The terminal's sequence number. It counts in offline transactions only.
    pub terminal_seq: u32,
    /// The card's counter before the transaction.
    pub counter: u16,
    /// The balance before the transaction. It counts in online transactions only.
    pub balance: Money,
    /// The terminal's time. It counts in offline transactions only.
    pub time: Timestamp,
    /// The card's random number.
    pub random: [u8; 4],
    /// The MAC1 to check. Computing one ignores it.
    pub mac1: TransactionMac,
}

impl Mac1Record {
    /// What the card's key encrypts to make the session key.
    #[inline]
    pub(super) fn session_input(&self) -> [u8; 8] {
        let [.., g, h] = match self.kind.direction() {
            Some(Direction::Offline) => self.terminal_seq.to_be_bytes(),
            _ => [0, 0, 0x80, 0],
        };
        let ([a, b, c, d], [e, f]) = (self.random, self.counter.to_be_bytes());
        [a, b, c, d, e, f, g, h]
    }

    #[inline]
    pub(super) fn mac1_message(&self) -> Option<Message> {
        let (amount, balance) = (&self.amount.to_bytes(), &self.balance.to_bytes());
        let (kind, terminal) = (&[self.kind.0], &self.terminal.0);
        Some(match self.kind.direction()? {
            Direction::Offline => Message::join([amount, kind, terminal, &self.time.to_bytes()]),
            Direction::Online if self.kind == TransactionType::UPDATE_LIMIT => {
                Message::join([balance, &self.amount.to_limit()?, kind, terminal])
            }
            Direction::Online => Message::join([balance, amount, kind, terminal]),
        })
    }
}

/// The 14 to 18 bytes that a MAC1 covers.
pub(super) struct Message {
    bytes: [u8; 18],
    len: usize,
}

impl Message {
    #[inline(always)]
    fn join(fields: [&[u8]; 4]) -> Self {
        let mut message = Self { bytes: [0; 18], len: 0 };
        for field in fields {
            if let Some(room) = message.bytes.get_mut(message.len..message.len + field.len()) {
                room.copy_from_slice(field);
                message.len += field.len();
            }
        }
        message
    }
}

impl AsRef<[u8]> for Message {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }
}
