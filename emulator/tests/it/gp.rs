mod channel;
mod content;
mod data;
mod domains;
mod host;
mod keys;
mod life_cycle;
mod robustness;
mod version_1;

use chipwire_emulator::gp::Profile;
use chipwire_testkit::{command, fixture, response};

#[test]
fn acosj_gives_the_answers_of_its_manual() {
    let mut card = Profile::acosj().build().unwrap();
    let trace = std::fs::read_to_string(fixture("acosj_install.trace")).unwrap();
    let side = |mark| trace.lines().filter_map(move |line| line.strip_prefix(mark));
    assert_eq!(side('>').count(), 7);
    for (sent, recorded) in side('>').zip(side('<')) {
        assert_eq!(card.process(&command(sent)).unwrap(), response(recorded), "{sent}");
    }
}
