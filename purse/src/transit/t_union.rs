//! The files that T-Union adds to the standard's. Their layouts rest on one source each.

use chipwire_apdu::iso7816::Sfi;

use super::Balance;
use super::balance::unflagged;
use crate::fields::Fields;
use crate::{Error, Money, Timestamp};

/// Where a T-Union card was issued: file `17`. The codes are BCD.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Region {
    /// The country; `00000156` is China.
    pub country: [u8; 4],
    /// The province.
    pub province: [u8; 2],
    /// The city.
    pub city: [u8; 2],
    /// The kind of interoperation.
    pub interoperation: [u8; 2],
    /// The kind of card, such as 1 for an ordinary one.
    pub card_type: u8,
}

impl Region {
    /// The file's short identifier.
    pub const FILE: Sfi = Sfi::of::<0x17>();
    pub(super) const LEN: usize = 11;

    /// Decodes a file of 11 bytes or more.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut fields = Fields::at_least(Self::LEN, "the region file", bytes)?;
        Ok(Self {
            country: fields.array(),
            province: fields.array(),
            city: fields.array(),
            interoperation: fields.array(),
            card_type: fields.byte(),
        })
    }
}

/// A tap at a gate or on a bus: a record of T-Union's file `1E`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trip {
    /// What the tap was.
    pub kind: TripType,
    /// The gate or validator.
    pub terminal: [u8; 8],
    /// What was ridden.
    pub vehicle: Vehicle,
    /// The line and the station, in the city's own coding.
    pub station: [u8; 7],
    /// The fare.
    pub amount: Money,
    /// The balance afterwards.
    pub balance: Balance,
    /// The time that the terminal gave.
    pub time: Timestamp,
    /// The city of the terminal.
    pub city: [u8; 2],
    /// Who collects the fare.
    pub acquirer: [u8; 8],
}

impl Trip {
    /// The file's short identifier.
    pub const FILE: Sfi = Sfi::of::<0x1E>();
    /// The length of a record.
    pub const LEN: usize = 48;

    /// Decodes a record. Bytes after the first [`LEN`](Self::LEN) are ignored.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let mut fields = Fields::at_least(Self::LEN, "a trip record", bytes)?;
        Ok(Self {
            kind: TripType(fields.byte()),
            terminal: fields.array(),
            vehicle: Vehicle(fields.byte()),
            station: fields.array(),
            amount: unflagged(fields.money()),
            balance: Balance::parse(&fields.array::<4>())?,
            time: Timestamp::from_bytes(fields.array()),
            city: fields.array(),
            acquirer: fields.array(),
        })
    }

    /// Whether the record was never written.
    pub fn is_empty(&self) -> bool {
        matches!((self.kind.0, self.time.to_bytes()), (0, [0, 0, ..]) | (0xFF, [0xFF, 0xFF, ..]))
    }
}

/// The type of a [`Trip`]. Any value is allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TripType(pub u8);

impl TripType {
    /// A flat fare.
    pub const FLAT_FARE: Self = Self(0x02);
    /// The start of a trip.
    pub const ENTRY: Self = Self(0x03);
    /// The end of a trip.
    pub const EXIT: Self = Self(0x04);
    /// A flat fare, as other cities code it.
    pub const OTHER_FLAT_FARE: Self = Self(0x06);

    /// The type in words, if it is known.
    pub const fn name(self) -> Option<&'static str> {
        match self {
            Self::FLAT_FARE | Self::OTHER_FLAT_FARE => Some("flat fare"),
            Self::ENTRY => Some("entry"),
            Self::EXIT => Some("exit"),
            _ => None,
        }
    }
}

/// The mode of transport of a [`Trip`]. Any value is allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Vehicle(pub u8);

impl Vehicle {
    /// The metro.
    pub const METRO: Self = Self(0x01);
    /// A bus.
    pub const BUS: Self = Self(0x02);

    /// The mode in words, if it is known.
    pub const fn name(self) -> Option<&'static str> {
        match self {
            Self::METRO => Some("metro"),
            Self::BUS => Some("bus"),
            _ => None,
        }
    }
}
