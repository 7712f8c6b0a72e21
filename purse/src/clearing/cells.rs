//! Numbers and hex in a cell: the plain form fast, and then what people and spreadsheets make of it.

use chipwire_apdu::hex::{self, HexError};

/// Why a cell cannot be read. It follows the column's name and the cell in a message.
pub(super) type Fault = &'static str;

pub(super) const EMPTY: Fault = "is empty";
pub(super) const SCIENTIFIC: Fault =
    "was turned into a number by a spreadsheet, and digits are lost; keep the column as text";

const NOT_HEX: u8 = 0xF0;

/// The value of each hex digit.
static NIBBLES: [u8; 256] = {
    let mut nibbles = [NOT_HEX; 256];
    let mut value = 0_u8;
    #[expect(clippy::indexing_slicing, reason = "it is evaluated when the crate is compiled")]
    while value < 16 {
        nibbles[b"0123456789ABCDEF"[value as usize] as usize] = value;
        nibbles[b"0123456789abcdef"[value as usize] as usize] = value;
        value += 1;
    }
    nibbles
};

#[inline(always)]
pub(super) fn hex<const N: usize>(cell: &[u8]) -> Result<[u8; N], Fault> {
    let nibble = |digit: u8| NIBBLES.get(usize::from(digit)).copied().unwrap_or(NOT_HEX);
    // A spreadsheet strips the zero from every row's type, and 6 can only have been 06.
    if let (1, [digit @ b'0'..=b'9']) = (N, cell) {
        return Ok([nibble(*digit); N]);
    }
    if let (pairs, []) = cell.strip_prefix(b"0x").unwrap_or(cell).as_chunks()
        && let Ok(pairs) = <&[[u8; 2]; N]>::try_from(pairs)
    {
        let (mut bytes, mut seen) = ([0; N], 0);
        for (byte, &[high, low]) in bytes.iter_mut().zip(pairs) {
            seen |= nibble(high) | nibble(low);
            *byte = nibble(high) << 4 | nibble(low);
        }
        if seen & NOT_HEX == 0 {
            return Ok(bytes);
        }
    }
    unusual_hex(cell)
}

#[cold]
fn unusual_hex<const N: usize>(cell: &[u8]) -> Result<[u8; N], Fault> {
    let text = &narrow(cell);
    let is_decimal = text.bytes().all(|byte| byte.is_ascii_digit());
    match hex::decode_array(text) {
        Ok(bytes) => Ok(bytes),
        Err(_) if text.is_empty() => Err(EMPTY),
        Err(_) if N == 1 && text.len() == 1 => unusual_hex(format!("0x{text}").as_bytes()),
        Err(_) if is_scientific(text) => Err(SCIENTIFIC),
        Err(_) if is_decimal && text.len() < 2 * N => Err(
            "is too short: a spreadsheet may have stripped its leading zeros; keep the column as text",
        ),
        Err(HexError::NotADigit { .. }) => Err("is not hex"),
        Err(_) => Err("has the wrong number of hex digits"),
    }
}

#[inline(always)]
pub(super) fn number<T: TryFrom<u64>>(cell: &[u8]) -> Result<T, Fault> {
    let value = digits(cell).map_or_else(|| unusual_number(cell), Ok)?;
    T::try_from(value).map_err(|_| TOO_LARGE)
}

const TOO_LARGE: Fault = "is larger than a card can hold";

/// The value of 1 to 19 decimal digits.
#[inline(always)]
pub(super) fn digits(cell: &[u8]) -> Option<u64> {
    if !(1..20).contains(&cell.len()) {
        return None;
    }
    cell.iter().try_fold(0, |value, digit| {
        digit.is_ascii_digit().then(|| value * 10 + u64::from(digit & 0x0F))
    })
}

#[cold]
fn unusual_number(cell: &[u8]) -> Result<u64, Fault> {
    let text = narrow(cell);
    let text = text.strip_prefix('+').unwrap_or(&text);
    let groups: Vec<&str> = text.split([',', ' ', '\'', '’']).collect();
    let in_thousands = groups.iter().skip(1).all(|group| group.len() == 3);
    let joined = groups.concat();
    let is_made_of = |marks: &str| joined.chars().all(|c| c.is_ascii_digit() || marks.contains(c));
    match text {
        "" => Err(EMPTY),
        _ if in_thousands && is_made_of("") => digits(joined.as_bytes()).ok_or(TOO_LARGE),
        _ if is_scientific(text) => Err(SCIENTIFIC),
        _ if text.starts_with(['-', '−', '(']) => {
            Err("is negative; the type says which way money went")
        }
        _ if text.contains(['¥', '￥', '元']) => {
            Err("is in yuan; money is a whole number of fen")
        }
        _ if is_made_of(".") => {
            Err("has a decimal point or comma; numbers are whole, and money is in fen")
        }
        _ => Err("is not a decimal number"),
    }
}

/// Whether `text` looks like `1.2E+18`.
pub(super) fn is_scientific(text: &str) -> bool {
    let is_number = |part: &str| part.replacen(',', ".", 1).parse::<f64>().is_ok();
    text.contains(['e', 'E']) && text.contains(['+', '.', ',']) && is_number(text)
}

/// The cell as text, with the full-width forms of a Chinese keyboard and odd spaces made ASCII.
pub(super) fn narrow(cell: &[u8]) -> String {
    let narrowed = |c: char| match c {
        '！'..='～' => char::from_u32(u32::from(c) - 0xFEE0).unwrap_or(c),
        _ if c.is_whitespace() => ' ',
        _ => c,
    };
    chipwire_text::decode(cell)
        .unwrap_or_else(|_| "?".to_owned())
        .trim()
        .chars()
        .map(narrowed)
        .collect()
}
