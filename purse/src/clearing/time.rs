//! The usual spellings of a date and time.

use super::cells::{self, EMPTY, Fault, SCIENTIFIC};
use crate::{Date, Timestamp};

/// Which comes first in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// `01/02/2024` is in February.
    DayFirst,
    /// `01/02/2024` is in January.
    MonthFirst,
}

const UNKNOWN: Fault = "is not a date and time; write it as 2011-12-21 21:48:22";
const SHORT_YEAR: Fault = "has no year of four digits";
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

#[inline]
pub(super) fn parse(cell: &[u8], order: Option<DateOrder>) -> Result<Timestamp, Fault> {
    let numbers = match plain(cell) {
        Some(numbers) => numbers,
        None => unusual(&cells::narrow(cell).to_lowercase(), order)?,
    };
    timestamp(numbers).ok_or("is not a time that exists")
}

#[inline]
fn timestamp([year, month, day, hour, minute, second]: [u64; 6]) -> Option<Timestamp> {
    let small = |number| u8::try_from(number).ok();
    let date = Date::new(year.try_into().ok()?, small(month)?, small(day)?).ok()?;
    Timestamp::new(date, small(hour)?, small(minute)?, small(second)?).ok()
}

/// `2011-12-21 21:48:22`, the same with `/` or `T`, and `20111221214822`.
#[inline]
fn plain(cell: &[u8]) -> Option<[u64; 6]> {
    let step = match cell {
        [
            _,
            _,
            _,
            _,
            b'-' | b'/',
            _,
            _,
            b'-' | b'/',
            _,
            _,
            b' ' | b'T',
            _,
            _,
            b':',
            _,
            _,
            b':',
            _,
            _,
        ] => 3,
        _ if cell.len() == 14 => 2,
        _ => return None,
    };
    let mut numbers = [cells::digits(cell.get(..4)?)?; 6];
    for (place, number) in numbers.iter_mut().enumerate().skip(1) {
        *number = cells::digits(cell.get(2 + place * step..)?.first_chunk::<2>()?)?;
    }
    Some(numbers)
}

/// A zone or a fraction of a second is dropped: the TAC covers the digits that the terminal showed.
#[cold]
fn unusual(text: &str, order: Option<DateOrder>) -> Result<[u64; 6], Fault> {
    if text.is_empty() {
        return Err(EMPTY);
    }
    if cells::is_scientific(text) {
        return Err(SCIENTIFIC);
    }
    let runs = |keep: fn(char) -> bool| text.split(move |c| !keep(c)).filter(|run| !run.is_empty());
    let words: Vec<&str> = runs(char::is_alphabetic).collect();
    let mut numbers: Vec<&str> = runs(|c| c.is_ascii_digit()).collect();
    split_compact(&mut numbers);

    let is_named =
        |month: &str| words.iter().any(|word| word.len() >= 3 && month.starts_with(word));
    let named = (1..).zip(MONTHS).find_map(|(number, month)| is_named(month).then_some(number));
    let value = |digits: &str| cells::digits(digits.as_bytes()).ok_or(UNKNOWN);
    let (year, month, day, clock) = match (named, numbers.as_slice()) {
        (None, [days] | [days, _]) if days.len() == 5 => {
            return Err("is a spreadsheet's day number; format the column as yyyy-mm-dd hh:mm:ss");
        }
        (Some(month), [year, day, clock @ ..] | [day, year, clock @ ..]) if year.len() == 4 => {
            (year, month, value(day)?, clock)
        }
        (None, [year, month, day, clock @ ..]) if year.len() == 4 => {
            (year, value(month)?, value(day)?, clock)
        }
        (None, [first, second, year, clock @ ..]) if year.len() == 4 => {
            let (month, day) = month_and_day(value(first)?, value(second)?, order)?;
            (year, month, day, clock)
        }
        (_, [_, _, _, ..]) => return Err(SHORT_YEAR),
        _ => return Err(UNKNOWN),
    };
    let [hour, minute, second, ..] = clock else {
        return Err(
            "has no seconds, which the TAC covers; format the column as yyyy-mm-dd hh:mm:ss",
        );
    };
    let hour = match value(hour)? {
        hour @ 1..=11 if words.contains(&"pm") || text.contains("下午") => hour + 12,
        12 if words.contains(&"am") || text.contains("上午") => 0,
        hour => hour,
    };
    Ok([value(year)?, month, day, hour, value(minute)?, value(second)?])
}

/// Splits the runs of digits in `20111221T214822` and its like.
fn split_compact(numbers: &mut Vec<&str>) {
    for (at, widths) in [(0, &[8, 6][..]), (0, &[4, 2, 2]), (3, &[2, 2, 2])] {
        if let Some(mut run) =
            numbers.get(at).copied().filter(|run| run.len() == widths.iter().sum())
        {
            let parts = widths.iter().filter_map(|&width| {
                let (part, rest) = run.split_at_checked(width)?;
                run = rest;
                Some(part)
            });
            numbers.splice(at..=at, parts);
        }
    }
}

fn month_and_day(first: u64, second: u64, order: Option<DateOrder>) -> Result<(u64, u64), Fault> {
    match order {
        Some(DateOrder::DayFirst) => Ok((second, first)),
        Some(DateOrder::MonthFirst) => Ok((first, second)),
        None if first > 12 || first == second => Ok((second, first)),
        None if second > 12 => Ok((first, second)),
        None => Err("could have its day and month either way round; give the order of dates"),
    }
}
