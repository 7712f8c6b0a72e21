//! Dates and times as cards keep them: BCD, in the terminal's local time.

use alloc::format;
use core::{fmt, str::FromStr};

use chipwire_apdu::hex::Hex;

/// A day, `YYYYMMDD` in BCD.
///
/// It is read from `20111221`, `2011-12-21` or `2011/12/21`, and shown as the second.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date([u8; 4]);

/// A day and a time to the second, `YYYYMMDDhhmmss` in BCD.
///
/// ```
/// # use chipwire_purse::Timestamp;
/// let time: Timestamp = "20111221214822".parse()?;
/// assert_eq!(time.to_string(), "2011-12-21 21:48:22");
/// assert_eq!(time, "2011-12-21T21:48:22".parse()?);
/// assert!("2011-02-29 00:00:00".parse::<Timestamp>().is_err());
/// # Ok::<(), chipwire_purse::TimeError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp([u8; 7]);

/// Text or numbers that are not a date or a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TimeError {
    /// The text does not have the form of a date.
    #[error("expected a date as YYYYMMDD or YYYY-MM-DD")]
    DateForm,
    /// The text does not have the form of a date and time.
    #[error("expected a time as YYYYMMDDhhmmss or YYYY-MM-DD hh:mm:ss")]
    TimeForm,
    /// The calendar or the clock has no such value.
    #[error("there is no such date or time of day")]
    Range,
}

impl Date {
    /// This day of the Gregorian calendar, up to the year 9999.
    pub fn new(year: u16, month: u8, day: u8) -> Result<Self, TimeError> {
        if year > 9999 || !(1..=12).contains(&month) || !(1..=days_in(year, month)).contains(&day) {
            return Err(TimeError::Range);
        }
        let [century, year] = [year / 100, year % 100].map(low_byte);
        Ok(Self([century, year, month, day].map(bcd)))
    }

    /// The date with these bytes. They are not checked, since cards hold zeros and worse.
    pub const fn from_bytes(bytes: [u8; 4]) -> Self {
        Self(bytes)
    }

    /// The bytes on the wire.
    pub const fn to_bytes(self) -> [u8; 4] {
        self.0
    }

    /// Whether the bytes are a day of the calendar.
    pub fn is_valid(self) -> bool {
        let [century, year, month, day] = self.0.map(binary);
        Self::new(u16::from(century) * 100 + u16::from(year), month, day) == Ok(self)
    }
}

impl Timestamp {
    /// This time of day on `date`.
    pub fn new(date: Date, hour: u8, minute: u8, second: u8) -> Result<Self, TimeError> {
        if hour > 23 || minute > 59 || second > 59 {
            return Err(TimeError::Range);
        }
        let Date([a, b, c, d]) = date;
        Ok(Self([a, b, c, d, bcd(hour), bcd(minute), bcd(second)]))
    }

    /// The time `seconds` after 1970 began. For local time, add the zone's offset to Unix time.
    pub fn from_unix(seconds: u64) -> Result<Self, TimeError> {
        let (mut year, mut month, mut days) = (1970, 1, seconds / 86_400);
        while let Some(rest) = days.checked_sub(days_in(year, month).into()) {
            (year, month, days) = (year + u16::from(month / 12), month % 12 + 1, rest);
            if year > 9999 {
                return Err(TimeError::Range);
            }
        }
        let clock = [seconds / 3600 % 24, seconds / 60 % 60, seconds % 60];
        let [hour, minute, second] = clock.map(low_byte);
        Self::new(Date::new(year, month, low_byte(days + 1))?, hour, minute, second)
    }

    /// The time with these bytes. They are not checked, since cards log whatever they were sent.
    pub const fn from_bytes(bytes: [u8; 7]) -> Self {
        Self(bytes)
    }

    /// The bytes on the wire.
    pub const fn to_bytes(self) -> [u8; 7] {
        self.0
    }

    /// The day.
    pub const fn date(self) -> Date {
        let [date @ .., _, _, _] = self.0;
        Date(date)
    }
}

impl FromStr for Date {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Self, TimeError> {
        let [year, month, day] = numbers(text).ok_or(TimeError::DateForm)?;
        Self::new(year, low_byte(month), low_byte(day))
    }
}

impl FromStr for Timestamp {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Self, TimeError> {
        let [year, rest @ ..] = numbers::<6>(text).ok_or(TimeError::TimeForm)?;
        let [month, day, hour, minute, second] = rest.map(low_byte);
        Self::new(Date::new(year, month, day)?, hour, minute, second)
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [year @ .., month, day] = self.0;
        f.pad(&format!("{}-{month:02X}-{day:02X}", Hex(&year)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [.., hour, minute, second] = self.0;
        f.pad(&format!("{} {hour:02X}:{minute:02X}:{second:02X}", self.date()))
    }
}

impl fmt::Debug for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Date({self})")
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Timestamp({self})")
    }
}

/// A year of four digits and further numbers of two. Between separators, which is how spreadsheets
/// write them, these may have one digit.
fn numbers<const N: usize>(text: &str) -> Option<[u16; N]> {
    const SEPARATORS: [&[u8]; 6] = [b"", b"-/", b"-/", b" T", b":", b":"];
    let mut rest = text.trim().as_bytes();
    let separated = !rest.get(4)?.is_ascii_digit();
    let mut numbers = [0; N];
    for (number, separators) in numbers.iter_mut().zip(SEPARATORS) {
        let is_year = separators.is_empty();
        if separated && !is_year {
            rest.split_off_first().filter(|byte| separators.contains(byte))?;
        }
        let width = if is_year { 4 } else { 2 };
        let found = rest.iter().take(width).take_while(|byte| byte.is_ascii_digit()).count();
        if found < if separated && !is_year { 1 } else { width } {
            return None;
        }
        let digits = rest.split_off(..found)?;
        *number = digits.iter().fold(0, |number, digit| number * 10 + u16::from(digit - b'0'));
    }
    rest.is_empty().then_some(numbers)
}

fn days_in(year: u16, month: u8) -> u8 {
    match month {
        2 if year.is_multiple_of(if year.is_multiple_of(100) { 400 } else { 4 }) => 29,
        2 => 28,
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

/// For numbers that are known to be below 100.
fn low_byte(number: impl Into<u64>) -> u8 {
    let [.., low] = number.into().to_be_bytes();
    low
}

fn bcd(number: u8) -> u8 {
    ((number / 10) << 4) | (number % 10)
}

fn binary(bcd: u8) -> u8 {
    (bcd >> 4) * 10 + (bcd & 0x0F)
}
