//! Each right against each service (9.7).

use chipwire_apdu::{Aid, Command, Response, StatusWord};
use chipwire_cmap::{Flow, Framework, ManagementKey, Module, SYSTEM_SERVICE};
use chipwire_crypto::Cipher;
use chipwire_crypto::{SecretKey, Sm4};
use chipwire_emulator::cmap::{self, Kind, Right, samples};
use chipwire_emulator::{Applet, Context, Filtered, Reply};

use crate::bench::*;

#[test]
fn each_key_opens_its_own_services_and_no_others() {
    type Service = fn(Cipher, &'static ManagementKey) -> Flow<'static>;
    let services: [(&str, Service); 11] = [
        ("Boot", |alg, key| Flow::set_card_key(alg, key, &NEW_KEY).unwrap()),
        ("Boot", |alg, key| Flow::clear_card(alg, key).unwrap()),
        ("Boot", |alg, key| Flow::promote(alg, key, NOTE).unwrap()),
        ("Boot", |alg, key| install_new(alg, key, CODE)),
        ("Boot", |alg, key| Flow::attach(alg, DOMAIN, &DOMAIN_KEY, SYSTEM_SERVICE, key).unwrap()),
        ("System", |alg, key| Flow::update_module(alg, ADMIN, key, CODE).unwrap()),
        ("System", |alg, key| Flow::delete(alg, ADMIN, key).unwrap()),
        ("App", |alg, key| Flow::update_module(alg, NOTE, key, CODE).unwrap()),
        ("App", |alg, key| Flow::delete(alg, NOTE, key).unwrap()),
        ("App", |alg, key| Flow::attach(alg, DOMAIN, &DOMAIN_KEY, NOTE, key).unwrap()),
        ("domain", |alg, key| Flow::attach(alg, DOMAIN, key, NOTE, &NOTE_KEY).unwrap()),
    ];
    let keys = [
        ("Boot", &CARD_KEY),
        ("System", &ADMIN_KEY),
        ("App", &NOTE_KEY),
        ("domain", &DOMAIN_KEY),
        ("nobody", &INITIAL_KEY),
    ];
    for cipher in CIPHERS {
        for (number, (owner, service)) in services.into_iter().enumerate() {
            for (holder, key) in keys {
                let mut bench = Bench::furnished(cipher);
                let before = bench.image();
                let done = bench.run(service(cipher, key)).is_ok();
                let outcome = (done, bench.image() != before);
                assert_eq!(outcome, (holder == owner, holder == owner), "{holder} at {number}");
            }
        }
    }
}

/// Our host would stop at the token, so this makes the command itself.
#[test]
fn an_applications_own_token_does_not_promote() {
    for (aid, key) in [(NOTE, &NOTE_KEY), (ADMIN, &ADMIN_KEY)] {
        let mut bench = Bench::furnished(Cipher::Sm4);
        let random = bench.token(aid).unwrap().random();
        let len = u16::try_from(aid.as_bytes().len()).unwrap().to_be_bytes();
        let key = SecretKey::<Sm4>::from_slice(key.expose_secret()).unwrap();
        let session_key = key.sibling(key.cbc_mac(&[&random, &len]).as_bytes()).unwrap();
        let mac = session_key.cbc_mac(&[NOTE.as_bytes()]).first::<4>();
        let promote = Command::new(0x00, 0xB1, 0x0B, 1).with_data([NOTE.as_bytes(), &mac].concat());
        assert_eq!(bench.command_refusal(&promote), 0x6982);
    }
}

#[test]
fn only_the_system_right_reads_the_registry_and_blocks_the_card() {
    let mut bench = Bench::furnished(Cipher::Sm4);
    let aid = samples::ADMIN_AID;
    bench.run(Flow::create_native(&Framework::new(aid, 9)).unwrap()).unwrap();
    assert_eq!(bench.ask(aid, "80F2000000"), "6982");
    assert_eq!(bench.send("80F00000"), "6982");

    bench.run(Flow::promote(Cipher::Sm4, &CARD_KEY, aid).unwrap()).unwrap();
    bench.run(Flow::attach(Cipher::Sm4, DOMAIN, &DOMAIN_KEY, ADMIN, &ADMIN_KEY).unwrap()).unwrap();
    bench.restart();
    let entry = |(aid, right): (Aid, u8)| format!("{:02X}{aid}{right:02X}", aid.as_bytes().len());
    let registry = [(SYSTEM_SERVICE, 1), (NOTE, 0), (ADMIN, 1), (DOMAIN, 1), (aid, 1)].map(entry);
    assert_eq!(bench.ask(aid, "80F2000000"), registry.concat() + "9000");
    assert_eq!(bench.send("80F00000"), "9000");
}

#[test]
fn global_services_work_under_any_application_and_system_services_under_none() {
    for selected in [NOTE, ADMIN] {
        let mut bench = Bench::furnished(Cipher::Sm4);
        for (name, flow) in every_flow(Cipher::Sm4) {
            // The flow's own SELECT is left out.
            let flow = Paused::from(flow).advance(&Response::ok([])).unwrap().unwrap();
            bench.select(selected);
            let is_global = name == "native" || name == "install";
            assert_eq!(bench.status(flow.command()), if is_global { 0x9000 } else { 0x6E00 });
        }
        assert_eq!(bench.ask(selected, "0084000004").len(), 12);
    }
}

/// As a filter it adds its installation's byte to each command, and as an applet returns the data.
struct Stamp;

impl Applet for Stamp {
    fn install(&mut self, cx: &mut Context<'_>, parameters: &[u8]) -> Result<(), StatusWord> {
        let identity = cmap::identity(cx)?;
        assert_eq!((identity.right, identity.file_id), (Right::App, Some(parameters[0].into())));
        assert_ne!(identity.kind, Kind::Native);
        assert_eq!(cmap::module(cx)?, b"code");
        cx.put("stamp", &parameters[0])
    }

    fn filter(&mut self, cx: &mut Context<'_>, command: Command) -> Result<Filtered, StatusWord> {
        let data = [command.data(), &[cx.get("stamp")?]].concat();
        Ok(Filtered::Pass(command.with_data(data)))
    }

    fn process(&mut self, _: &mut Context<'_>, command: &Command) -> Reply {
        Ok(Response::ok(command.data()))
    }
}

#[test]
fn the_domain_attached_last_filters_first() {
    let mut bench = Bench::furnished(Cipher::Sm4);
    // The application is bound by its AID, and its domains by their module's name.
    bench.card.bind(NEW, || Stamp);
    bench.card.bind("stamp", || Stamp);
    let framework = Framework::new(NEW, 9).with_parameters(&[9]);
    bench.install(&framework, &NEW_KEY, &Module::new("unknown", b"code"));
    for stamp in [0x11, 0x22] {
        let (aid, parameters) = (Aid::from_array([stamp; 5]), [stamp]);
        let framework = Framework::new(aid, stamp.into()).with_parameters(&parameters);
        let module = Module::new("stamp", b"code").with_security_domain(true);
        bench.install(&framework, &DOMAIN_KEY, &module);
        bench.run(Flow::attach(Cipher::Sm4, aid, &DOMAIN_KEY, NEW, &NEW_KEY).unwrap()).unwrap();
    }
    assert_eq!(bench.ask(NEW, "8001000001AA00"), "AA22119000");
}
