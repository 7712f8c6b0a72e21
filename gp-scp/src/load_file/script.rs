//! The scripts of the Java Card kit's `scriptgen`, whose commands `80 B4` carry the components.

use chipwire_apdu::hex;

use crate::Error;

/// The data of those commands, joined.
pub(super) fn data(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    let foreign =
        || Error::load_file("this is not a CAP archive, an .ijc file or a scriptgen script");
    let text = chipwire_text::decode(bytes).map_err(|_| foreign())?;
    let mut data = Vec::new();
    for (number, line) in (1_usize..).zip(text.lines()) {
        let fault =
            |what: &dyn std::fmt::Display| Error::LoadFile(format!("line {number}: {what}"));
        let code = line.split("//").next().unwrap_or_default();
        for statement in code.split(';').filter(|statement| carries_data(statement)) {
            let command = hex::decode(statement).map_err(|error| fault(&error))?;
            let Some(([.., lc], rest)) = command.split_first_chunk::<5>() else {
                return Err(fault(&"the command is truncated"));
            };
            // One more byte, the expected length of the answer, usually follows.
            match rest.split_at_checked(usize::from(*lc)) {
                Some((body, [] | [_])) => data.extend_from_slice(body),
                _ => {
                    return Err(fault(&format_args!(
                        "Lc is {lc}, and {} bytes follow",
                        rest.len()
                    )));
                }
            }
        }
    }
    if data.is_empty() { Err(foreign()) } else { Ok(data) }
}

fn carries_data(statement: &str) -> bool {
    let mut words = statement.split_whitespace();
    ["0x80", "0xB4"]
        .iter()
        .all(|byte| words.next().is_some_and(|word| word.eq_ignore_ascii_case(byte)))
}
