//! The card manager of each GlobalPlatform profile.

use super::{Step, steps};
use crate::specimen::Specimen;

pub(crate) fn run(input: &[u8]) {
    super::run(&Specimen::MANAGERS, input);
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let channels = "0070000001 01A4040000 81CA00E000 81CA2F00025C0000 00708001 00C0000000";
    let managed = "80F24002024F0000 80F22000024F0000 80F21003074F005C034F9F7000 \
                   80E2900006007003420101 90E20000020102 80F0807F 80F0800F";
    let more = |specimen| {
        let steps =
            [steps(channels, Step::Plain), vec![Step::Open(1)], steps(managed, Step::Secured)];
        (specimen, steps.concat())
    };
    super::seeds(&Specimen::MANAGERS, Specimen::MANAGERS.map(more).into())
}
