//! The applets that come with the emulator.

use chipwire_purse::secure::Protection;

use super::{Step, steps};
use crate::specimen::Specimen;

pub(crate) fn run(input: &[u8]) {
    super::run(&Specimen::APPLETS, input);
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let signed = "00D695000101 00DC01CC04AA020001 00E200F00101 801E0000 80180000 80160000";
    let secret = "8024000103123456 80D401011534F0F0010000112233445566778899AABBCCDDEEFF";
    let reading = "0020000003123456 805A000602000108 00B201C400 00B0950000 00A40000020015 \
                   0084000008 00820000080000000000000000";
    let report = "0060000018000102030405060708090A0B0C0D0E0F1011121314151617 \
                  0062000009000102030405060708";
    let root = "00A4040000 0020000006313233343536 0084000008";
    let more = vec![
        (Specimen::Purse, steps(signed, |command| Step::Signed(command, Protection::Mac))),
        (Specimen::Purse, steps(secret, |command| Step::Signed(command, Protection::Encrypted))),
        (Specimen::Sm4Purse, steps(reading, Step::Plain)),
        (Specimen::Report, steps(report, Step::Plain)),
        (Specimen::BlankRoot, steps(root, Step::Plain)),
    ];
    super::seeds(&Specimen::APPLETS, more)
}
