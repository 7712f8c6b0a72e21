//! The host's work in each secure channel: opening it, and protecting a command.

use std::hint::black_box;

use chipwire_apdu::{Command, Response, StatusWord};
use chipwire_benches::samples;
use chipwire_emulator::Card;
use chipwire_emulator::gp::{Credentials, Curve, Profile};
use chipwire_gp_scp::scp11::{self, Certificate, Host, PrivateKey, Trust};
use chipwire_gp_scp::{Domain, Error, HostChallenge, Level, Options, Secured, StaticKeys};
use chipwire_transport::{Transport, WholeResponses, async_trait};
use criterion::Criterion;

pub(crate) fn bench(criterion: &mut Criterion) {
    let keys = StaticKeys::test_keys();
    let options =
        Options::new().with_level(Level::C_ENC).with_host_challenge(HostChallenge::S8([7; 8]));
    let symmetric =
        [("scp01", Profile::scp01()), ("scp02", Profile::scp02()), ("scp03", Profile::scp03())];
    for (name, profile) in symmetric {
        channel(criterion, name, &profile, async |card| Secured::open(card, &keys, &options).await);
    }

    let credentials = Credentials::generate(Curve::P256).unwrap();
    let key = |scalar: &[u8]| PrivateKey::parse(scp11::Curve::P256, scalar).unwrap();
    let trust = || Trust::parse(credentials.trust_anchor()).unwrap();
    let host = || {
        let chain = Certificate::parse_chain(&credentials.host_certificates().concat()).unwrap();
        Host::new(key(credentials.host_key().expose_secret()), chain).unwrap()
    };
    for (name, options) in [
        ("scp11a", scp11::Options::a(trust(), host())),
        ("scp11b", scp11::Options::b(trust())),
        ("scp11c", scp11::Options::c(trust(), host())),
    ] {
        channel(criterion, name, &Profile::scp11(&credentials), async |card| {
            let options = options.clone().with_ephemeral_key(key(&[7; 32]));
            Secured::open_scp11(card, &options).await
        });
    }
}

fn channel(
    criterion: &mut Criterion,
    name: &str,
    profile: &Profile,
    open: impl AsyncFn(&mut Tape) -> Result<Secured<&mut Tape>, Error>,
) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let mut card = WholeResponses::new(profile.build().unwrap());
    runtime.block_on(Domain::find(&mut card)).unwrap();
    let mut tape = Tape { card: Some(card), answers: Vec::new(), played: 0 };
    runtime.block_on(open(&mut tape)).unwrap();
    tape.card = None;

    criterion.bench_function(&format!("{name}/handshake"), |bencher| {
        bencher.iter(|| {
            tape.played = 0;
            black_box(runtime.block_on(open(&mut tape)).unwrap());
        });
    });

    tape.played = 0;
    let mut secured = runtime.block_on(open(&mut tape)).unwrap();
    let command = Command::parse(&samples::short_command()).unwrap();
    criterion.bench_function(&format!("{name}/wrap"), |bencher| {
        bencher.iter(|| runtime.block_on(secured.exchange(&command)).unwrap());
    });
}

/// Notes the emulator's answers, and repeats them once it is gone, so that only the host is timed.
///
/// After its last answer it refuses, since a refusal needs no MAC and leaves the channel open.
struct Tape {
    card: Option<WholeResponses<Card>>,
    answers: Vec<Response>,
    played: usize,
}

#[async_trait]
impl Transport for Tape {
    async fn exchange(&mut self, command: &Command) -> Result<Response, chipwire_transport::Error> {
        if let Some(card) = &mut self.card {
            self.answers.push(card.exchange(command).await?);
        }
        let answer = self.answers.get(self.played).cloned();
        self.played += 1;
        Ok(answer.unwrap_or_else(|| StatusWord::WRONG_DATA.into()))
    }
}
