use super::TableError;
use super::scan::Dialect;

const SEPARATORS: [u8; 4] = *b",;\t|";

/// The most lines that may stand above the header.
const MAX_TITLE_LINES: usize = 100;

/// A table's header row.
#[derive(Debug)]
pub(super) struct Header {
    pub(super) dialect: Dialect,
    /// Normalised.
    pub(super) names: Vec<String>,
}

impl Header {
    /// Finds the header near the start of `bytes`, and returns it with the bytes after it.
    pub(super) fn find<'a>(
        bytes: &'a [u8],
        required: &[&str],
    ) -> Result<(Self, &'a [u8]), TableError> {
        let only_returns = bytes.contains(&b'\r') && !bytes.trim_ascii_end().contains(&b'\n');
        let newline = if only_returns { b'\r' } else { b'\n' };
        let required: Vec<String> = required.iter().map(|name| normalize(name)).collect();

        let mut fewest_missing = required.clone();
        let (mut start, mut cells) = (bytes, Vec::new());
        for line in bytes.split_inclusive(|&byte| byte == newline).take(MAX_TITLE_LINES + 1) {
            for dialect in SEPARATORS.map(|separator| Dialect { separator, newline }) {
                let scanned = dialect.scan(start, &mut cells);
                let names: Vec<String> = cells.iter().map(|cell| normalize(&cell.text())).collect();
                let count = |name| names.iter().filter(|found| *found == name).count();
                let missing: Vec<_> = required.iter().filter(|n| count(*n) == 0).cloned().collect();
                if missing.is_empty() && scanned.error.is_none() {
                    return match required.iter().find(|name| count(*name) > 1) {
                        Some(name) => Err(TableError::RepeatedColumn(name.clone())),
                        None => Ok((Self { dialect, names }, scanned.rest)),
                    };
                }
                if (1..fewest_missing.len()).contains(&missing.len()) {
                    fewest_missing = missing;
                }
            }
            start = start.get(line.len()..).unwrap_or_default();
        }
        Err(TableError::MissingColumns(fewest_missing))
    }
}

/// The place of the column `name` among normalised `names`.
pub(super) fn position(names: &[String], name: &str) -> Option<usize> {
    let name = normalize(name);
    names.iter().position(|found| *found == name)
}

/// Knows `.xlsx`, `.ods` and `.xls` files by their first bytes.
pub(super) fn refuse_workbook(bytes: &[u8]) -> Result<(), TableError> {
    match bytes {
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => Err(TableError::Workbook),
        _ => Ok(()),
    }
}

/// A column's name as it is compared: in lower case, with one `_` between its words.
///
/// ```
/// assert_eq!(chipwire_text::table::normalize(" Terminal - Seq"), "terminal_seq");
/// ```
pub fn normalize(name: &str) -> String {
    let words = name.split(|c: char| c.is_whitespace() || c == '-' || c == '_');
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_").to_lowercase()
}
