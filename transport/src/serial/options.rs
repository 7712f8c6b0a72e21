use std::time::Duration;

use chipwire_apdu::Protocol;

use super::Framing;
use crate::DEFAULT_TIMEOUT;

/// What a serial reader is like. It sends no descriptor, so the host has to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    pub(super) framing: Framing,
    pub(super) timeout: Duration,
    pub(super) protocol: Option<Protocol>,
    pub(super) sends_pps: bool,
    baud: Option<u32>,
    level: Option<ExchangeLevel>,
    voltage: Option<Voltage>,
}

/// How much of a card's protocol a reader takes care of (CCID 1.1, 3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExchangeLevel {
    /// The host negotiates with the card, and runs T=1 itself.
    Tpdu,
    /// The reader takes whole short APDUs.
    ShortApdu,
    /// The reader takes APDUs of any length, in pieces.
    ExtendedApdu,
}

/// The supply that a card is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Voltage {
    /// The reader chooses.
    Automatic,
    /// Class A.
    V5,
    /// Class B.
    V3,
    /// Class C.
    V1_8,
}

impl Options {
    /// A GemPC Twin, and [`DEFAULT_TIMEOUT`].
    pub fn new() -> Self {
        Self {
            framing: Framing::GemPc,
            timeout: DEFAULT_TIMEOUT,
            protocol: None,
            sends_pps: true,
            baud: None,
            level: None,
            voltage: None,
        }
    }

    /// Chooses the framing, and with it the default speed, level and voltage.
    #[must_use]
    pub fn with_framing(self, framing: Framing) -> Self {
        Self { framing, ..self }
    }

    /// Sets the line's speed. The default is 115200 for GemPC and 9600 for ACS.
    ///
    /// An ACS reader that is still at 9600 baud is switched if 115200 is asked for.
    #[must_use]
    pub fn with_baud(self, baud: u32) -> Self {
        Self { baud: Some(baud), ..self }
    }

    /// Sets the reader's level. The default is TPDU for GemPC and short APDU for ACS.
    #[must_use]
    pub fn with_exchange_level(self, level: ExchangeLevel) -> Self {
        Self { level: Some(level), ..self }
    }

    /// Tries this supply alone. By default GemPC tries 5 V, 1.8 V and 3 V, and ACS chooses itself.
    #[must_use]
    pub fn with_voltage(self, voltage: Voltage) -> Self {
        Self { voltage: Some(voltage), ..self }
    }

    /// Insists on a protocol at the TPDU level. By default a card that offers T=1 gets it.
    #[must_use]
    pub fn with_protocol(self, protocol: Protocol) -> Self {
        Self { protocol: Some(protocol), ..self }
    }

    /// Says whether the host sends PPS. Turn it off for a TPDU reader that negotiates by itself.
    #[must_use]
    pub fn with_pps(self, sends_pps: bool) -> Self {
        Self { sends_pps, ..self }
    }

    /// Sets how long each answer may take.
    ///
    /// A card that asks for more time gets it, up to 20 times as much for one command.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The most that requests for more time can make of the timeout.
    pub(super) fn patience(&self) -> Duration {
        self.timeout.saturating_mul(20)
    }

    pub(super) fn baud(&self) -> u32 {
        self.baud.unwrap_or(self.framing.default_baud())
    }

    pub(super) fn level(&self) -> ExchangeLevel {
        self.level.unwrap_or(match self.framing {
            Framing::GemPc => ExchangeLevel::Tpdu,
            Framing::Acs => ExchangeLevel::ShortApdu,
        })
    }

    pub(super) fn voltages(&self) -> &[Voltage] {
        match (&self.voltage, self.framing) {
            (Some(voltage), _) => std::slice::from_ref(voltage),
            (None, Framing::GemPc) => &[Voltage::V5, Voltage::V1_8, Voltage::V3],
            (None, Framing::Acs) => &[Voltage::Automatic],
        }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
