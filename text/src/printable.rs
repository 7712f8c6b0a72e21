/// `text` with every character that could steer a terminal replaced by its escape.
///
/// Use it on whatever comes from a card, a reader or a file before showing it.
///
/// ```
/// assert_eq!(chipwire_text::printable("张三\x1B[2J\n"), r"张三\u{1b}[2J\n");
/// ```
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(
            character,
            '\u{061C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}'
        );
        if character.is_control() || reorders {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// Like [`printable`], for a cell of a CSV file: text that a spreadsheet would run as a formula
/// gets an apostrophe in front.
///
/// ```
/// assert_eq!(chipwire_text::inert("=1+1"), "'=1+1");
/// ```
pub fn inert(text: &str) -> String {
    let shown = printable(text);
    let is_formula = shown.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { format!("'{shown}") } else { shown }
}
