//! Loading, installing, deleting, keys, data and life cycles, against the emulator.

use chipwire_apdu::{Aid, Command, Response, StatusWord};
use chipwire_crypto::{AnyKey, Cipher};
use chipwire_emulator::gp::Profile;
use chipwire_emulator::{Applet, Context, Reply, Tear};
use chipwire_gp_scp::card_data::KeyType;
use chipwire_gp_scp::{
    CardManager, Delete, Dgi, Domain, Error, Install, Level, LifeCycle, Load, LoadFile, Options,
    Privileges, PutKey, Scp, SetStatus, StaticKey, StaticKeys, StoreData,
};
use chipwire_testkit::{bytes, to_hex};

use crate::bench::{
    APPLET, Fault, Manager, PACKAGE, Wire, profiles, refusal, sample, sample_with, script, wire,
};

fn new_keys(cipher: Cipher, len: u8) -> [AnyKey; 3] {
    [0x10, 0x50, 0x90]
        .map(|start| AnyKey::new(cipher, &(start..start + len).collect::<Vec<_>>()).unwrap())
}

async fn state(manager: &mut Manager<'_>, aid: Aid) -> &'static str {
    let registry = manager.list().await.unwrap();
    registry.get(aid).map_or("absent", |entry| entry.life_cycle.name(entry.kind))
}

#[tokio::test]
async fn a_load_torn_at_any_block_leaves_the_card_as_it_was_and_a_second_try_works() {
    let file = sample();
    let load = Load::new(&file).with_block_size(60);
    let blocks = load.blocks(255).unwrap().len();
    for profile in profiles() {
        // A last block that has committed is a whole load, so that one is torn before it commits.
        let tears = (0..=blocks)
            .flat_map(|after| [(Tear::BeforeCommit, after), (Tear::AfterCommit, after)]);
        for (moment, after) in tears.take(2 * blocks + 1) {
            let mut card = Wire::to(&profile);
            let mut manager = card.open(&Options::new()).await;
            let before = (manager.list().await.unwrap(), manager.card_data().await.unwrap());
            wire(&mut manager).card.tear(moment, after);
            assert!(matches!(manager.load(&load, |_, _| {}).await, Err(Error::Transport(_))));

            card.card.power_cycle();
            let mut manager = card.open(&Options::new()).await;
            assert_eq!((manager.list().await.unwrap(), manager.card_data().await.unwrap()), before);
            manager.load(&load, |_, _| {}).await.unwrap();
            manager.install(&Install::new(PACKAGE, APPLET)).await.unwrap();
        }
    }
}

#[tokio::test]
async fn blocks_are_sized_from_the_channel_and_from_tag_9f65() {
    for (fci, level, size) in
        [("", 0x00, 255), ("", 0x03, 239), ("9F650180", 0x01, 120), ("9F650180", 0x03, 111)]
    {
        let mut card = Wire::to(&Profile::scp03());
        let domain = Domain::parse(Domain::CARD_MANAGER, &bytes(fci));
        let mut manager =
            card.open(&Options::new().with_domain(domain).with_level(Level(level))).await;
        let mut first = None;
        manager.load(&Load::new(&sample()), |done, _| first = first.or(Some(done))).await.unwrap();
        assert_eq!(first, Some(size));
    }
}

#[test]
fn the_load_file_length_is_ber() {
    let small = LoadFile::declaring(PACKAGE, &[APPLET]).unwrap().encode();
    for (len, header) in
        [(0x7F, "C47F01"), (0x80, "C48180"), (0x100, "C4820100"), (0x1_0000, "C483010000")]
    {
        let filler = u16::try_from(len - small.len() - 3).unwrap();
        let file = [&small, &[0x80][..], &filler.to_be_bytes(), &vec![0; filler.into()]].concat();
        let file = LoadFile::parse(&file).unwrap();
        let blocks = Load::new(&file).with_wrapping_block_numbers(true).blocks(255).unwrap();
        assert!(to_hex(blocks[0].data()).starts_with(header), "{header}");
        assert_eq!(blocks.iter().filter(|block| block.header().p1 == 0x80).count(), 1);
        assert_eq!(blocks.last().unwrap().header().p1, 0x80);
    }
}

#[tokio::test]
async fn more_than_256_blocks_are_settled_before_any_is_sent() {
    let (file, mut card) = (sample_with(3000), Wire::to(&Profile::scp03()));
    let load = Load::new(&file).with_block_size(12);
    let mut manager = card.open(&Options::new()).await;
    let result = manager.load(&load, |_, _| {}).await;
    assert!(matches!(result, Err(Error::TooManyBlocks { blocks: 275, size: 12 })), "{result:?}");
    assert!(!wire(&mut manager).instructions().contains(&0xE6));

    manager.load(&load.with_wrapping_block_numbers(true), |_, _| {}).await.unwrap();
    assert_eq!(state(&mut manager, PACKAGE).await, "LOADED");
}

#[tokio::test]
async fn install_parameters_are_never_guessed() {
    let tail = |install: Install| to_hex(&install.command().data()[22..]);
    let install = || Install::new(PACKAGE, APPLET);
    assert_eq!(tail(install().with_applet_parameters(&[0xC9, 0x00])), "04C902C90000");
    assert_eq!(tail(install().with_raw_parameters(&[0xEF, 0x00])), "02EF0000");
    let long = install().with_applet_parameters(&[0x11; 200]);
    assert!(tail(long.clone()).starts_with("81CBC981C811"));
    assert!(long.command().has_sensitive_data() && !format!("{long:?}").contains("1111"));

    let mut card = Wire::to(&Profile::scp03());
    let mut manager = card.open(&Options::new()).await;
    manager.load(&Load::new(&sample()), |_, _| {}).await.unwrap();
    manager.install(&long).await.unwrap();
    // This one takes two commands.
    let longer =
        install().with_instance(Aid::from_array(*b"second")).with_applet_parameters(&[0; 240]);
    manager.install(&longer).await.unwrap();
    assert_eq!(state(&mut manager, longer.application()).await, "SELECTABLE");
}

#[tokio::test]
async fn delete_never_depends_on_a_listing() {
    let card =
        script(&[("80E40080074F05A011223344", "009000"), ("80E40000074F05A011223344", "6200")]);
    let mut manager = CardManager::new(card);
    assert_eq!(manager.delete(&Delete::new(PACKAGE).with_related(true)).await.unwrap(), None);
    manager.delete(&Delete::new(PACKAGE)).await.unwrap();
}

#[tokio::test]
async fn an_application_goes_through_its_life_cycle() {
    let mut card = Wire::to(&Profile::acosj());
    let mut manager = card.open(&Options::new()).await;
    manager.load(&Load::new(&sample()), |_, _| {}).await.unwrap();
    manager.install(&Install::new(PACKAGE, APPLET).with_selectable(false)).await.unwrap();
    assert_eq!(state(&mut manager, APPLET).await, "INSTALLED");
    manager.install(&Install::make_selectable(APPLET)).await.unwrap();
    manager.set_status(&SetStatus::lock(APPLET)).await.unwrap();
    assert_eq!(state(&mut manager, APPLET).await, "LOCKED");
    manager.set_status(&SetStatus::unlock(APPLET)).await.unwrap();
    assert_eq!(state(&mut manager, APPLET).await, "SELECTABLE");

    let privileges = "card-lock, CVM_MANAGEMENT".parse::<Privileges>().unwrap();
    manager.install(&Install::registry_update(APPLET).with_privileges(privileges)).await.unwrap();
    assert_eq!(manager.list().await.unwrap().get(APPLET).unwrap().privileges.encode(), [0x12]);

    let in_use = manager.delete(&Delete::new(PACKAGE)).await;
    assert_eq!(refusal(in_use), StatusWord::CONDITIONS_NOT_SATISFIED);
    manager.delete(&Delete::new(PACKAGE).with_related(true)).await.unwrap();
    assert_eq!(state(&mut manager, APPLET).await, "absent");
}

#[tokio::test]
async fn the_card_goes_through_its_life_cycle() {
    let (mut card, aid) = (Wire::to(&Profile::scp03()), Domain::CARD_MANAGER);
    let mut manager = card.open(&Options::new()).await;
    for next in [LifeCycle::INITIALIZED, LifeCycle::SECURED, LifeCycle::CARD_LOCKED] {
        manager.set_status(&SetStatus::card(aid, next)).await.unwrap();
    }
    let mut manager = card.open(&Options::new()).await;
    assert!(manager.session().domain().unwrap().is_card_locked());
    manager.set_status(&SetStatus::card(aid, LifeCycle::SECURED)).await.unwrap();
    refusal(manager.set_status(&SetStatus::card(aid, LifeCycle::OP_READY)).await);
    assert_eq!(state(&mut manager, aid).await, "SECURED");
}

#[tokio::test]
async fn new_keys_replace_the_set_that_authenticated_and_the_factory_set_is_added_to() {
    let cards = [
        (Profile::scp01(), Cipher::TripleDes, 16, Some(0x01)),
        (Profile::acosj(), Cipher::TripleDes, 16, Some(0x20)),
        (Profile::acosj().with_key_version(0xFF), Cipher::TripleDes, 16, None),
        (Profile::scp03(), Cipher::Aes, 16, None),
        (Profile::scp03().with_key_version(0x30), Cipher::Aes, 24, Some(0x30)),
        (Profile::scp03(), Cipher::Aes, 32, None),
    ];
    for (profile, cipher, len, replaced) in cards {
        for length_byte in [true, false] {
            let (mut card, keys) = (Wire::to(&profile), new_keys(cipher, len));
            let mut manager = card.open(&Options::new().with_level(Level::C_ENC)).await;
            let put = PutKey::replacing(manager.session(), &keys).await.unwrap();
            assert_eq!((put.replaced(), put.version()), (replaced, replaced.unwrap_or(0x01)));
            manager.put_key(&put.with_aes_length_byte(length_byte)).await.unwrap();

            let old = card.open_with(&StaticKeys::test_keys(), &Options::new()).await;
            assert!(matches!(old, Err(Error::WrongKey { .. })));
            // Putting keys again shows that the DEK arrived too.
            let [enc, mac, dek] = keys.clone();
            let mut manager = card
                .open_with(&StaticKeys::separate(enc, mac, dek), &Options::new())
                .await
                .unwrap();
            let put = PutKey::replacing(manager.session(), &keys).await.unwrap();
            manager.put_key(&put.with_version(0x05)).await.unwrap();
        }
    }
}

#[tokio::test]
async fn keys_are_replaced_from_bytes_in_the_cipher_of_the_channel() {
    for profile in profiles() {
        let mut card = Wire::to(&profile);
        let mut manager = card.open(&Options::new()).await;
        assert!(manager.replace_keys(&[1; 16], &[2; 16], &[3; 24]).await.is_err());
        assert!(manager.replace_keys(&[1; 8], &[2; 8], &[3; 8]).await.is_err());
        assert!(!wire(&mut manager).instructions().contains(&0xD8));

        let version = manager.replace_keys(&[1; 16], &[2; 16], &[3; 16]).await.unwrap();
        let [enc, mac, dek] = [1, 2, 3].map(|byte| StaticKey::from_slice(&[byte; 16]).unwrap());
        let options = Options::new().with_key_version(version);
        card.open_with(&StaticKeys::separate(enc, mac, dek), &options).await.unwrap();
    }
}

#[test]
fn privileges_keep_unknown_bits_and_name_the_known_ones() {
    let privileges = Privileges::parse(&[0xC1, 0x00, 0x01]);
    assert_eq!(privileges.encode(), [0xC1, 0x00, 0x01]);
    assert_eq!(
        privileges.names().collect::<Vec<_>>(),
        ["security-domain", "dap-verification", "mandated-dap-verification"]
    );
    assert!(!privileges.contains(Privileges::DELEGATED_MANAGEMENT));
}

#[tokio::test]
async fn put_key_takes_its_type_from_the_channel_and_checks_the_answer() {
    let mut card = Wire::to(&Profile::scp03());
    let mut manager = card.open(&Options::new()).await;
    let session = manager.session();
    let wrong_type = PutKey::replacing(session, &new_keys(Cipher::TripleDes, 16)).await;
    assert!(matches!(wrong_type, Err(Error::WrongCipher(Cipher::Aes))));

    let put = PutKey::replacing(session, &new_keys(Cipher::Aes, 16)).await.unwrap();
    assert_eq!(put.command().unwrap().data()[..4], [0x01, 0x88, 0x11, 0x10]);
    assert_eq!(
        put.clone().with_aes_length_byte(false).command().unwrap().data()[1..3],
        [0x88, 0x10]
    );
    assert!(put.clone().with_version(0x80).command().is_err());

    let other_values =
        |answer: Response| Response::ok([&answer.data()[..9], &[!answer.data()[9]]].concat());
    wire(&mut manager).fault = Some(Fault::Edit(other_values));
    assert!(matches!(manager.put_key(&put).await, Err(Error::CheckValues)));
    assert!(!card.instructions().contains(&0xCA));
}

#[tokio::test]
async fn a_key_set_is_added_and_deleted() {
    let mut card = Wire::to(&Profile::acosj());
    let mut manager = card.open(&Options::new()).await;
    let put = PutKey::replacing(manager.session(), &new_keys(Cipher::TripleDes, 16)).await;
    manager.put_key(&put.unwrap().with_replaced(0).with_version(0x21)).await.unwrap();
    assert_eq!(manager.card_data().await.unwrap().keys.len(), 6);
    manager.delete(&Delete::key_set(0x21)).await.unwrap();

    let data = manager.card_data().await.unwrap();
    let keys = data.keys.iter().map(|key| (key.version, key.components[0].key_type));
    assert_eq!(keys.collect::<Vec<_>>(), [(0x20, KeyType::DES); 3]);
    assert_eq!(data.recognition.unwrap().protocols, [(Scp::SCP02, 0x55)]);
}

#[tokio::test]
async fn data_is_stored_as_objects_and_as_groupings() {
    let mut card = Wire::to(&Profile::scp03());
    let mut manager = card.open(&Options::new().with_level(Level::C_ENC)).await;
    manager.store_data(&StoreData::tlv(&bytes("4203112233"))).await.unwrap();
    assert_eq!(manager.card_data().await.unwrap().issuer_number, Some(bytes("112233")));

    let long: Vec<u8> = (0..=255).cycle().take(600).collect();
    let groupings = [Dgi::new(0x0101, b"short").unwrap(), Dgi::new(0x0102, &long).unwrap()];
    let data = StoreData::dgis(groupings);
    let headers: Vec<_> =
        data.commands(255).unwrap().iter().map(|c| to_hex(c.header().to_bytes())).collect();
    assert_eq!(headers, ["80E20800", "80E20801", "80E20802", "80E28803"]);
    manager.store_data(&data).await.unwrap();
    assert!(manager.get_data(0x0102).await.unwrap().unwrap().ends_with(&long));
}

/// An applet that answers STORE DATA with what it was given.
struct Echo;

impl Applet for Echo {
    fn process(&mut self, _: &mut Context<'_>, _: &Command) -> Reply {
        Err(StatusWord::INSTRUCTION_NOT_SUPPORTED)
    }

    fn personalize(&mut self, _: &mut Context<'_>, command: &Command) -> Reply {
        Ok(Response::ok(command.data()))
    }
}

#[tokio::test]
async fn an_application_is_personalised_through_its_domain() {
    let mut card = Wire::to(&Profile::scp03());
    card.card.bind(APPLET, || Echo);
    let mut manager = card.open(&Options::new().with_level(Level::FULL)).await;
    let file = LoadFile::declaring(PACKAGE, &[APPLET]).unwrap();
    manager.load(&Load::new(&file), |_, _| {}).await.unwrap();
    manager.install(&Install::new(PACKAGE, APPLET)).await.unwrap();

    manager.install(&Install::personalization(APPLET)).await.unwrap();
    let data =
        StoreData::dgis([Dgi::new(0x0101, &[0xAA]).unwrap(), Dgi::new(0x0102, &[]).unwrap()]);
    assert_eq!(manager.store_data(&data).await.unwrap(), bytes("010101AA 010200"));
}

#[tokio::test]
async fn a_secret_grouping_is_encrypted_under_the_dek() {
    let [dek, ..] = new_keys(Cipher::TripleDes, 16);
    let data = StoreData::dgis([Dgi::encrypted(0x8000, &[0x11; 16], &dek).await.unwrap()]);
    let [command] = &data.commands(255).unwrap()[..] else { panic!() };
    let mut value = command.data()[3..].to_vec();
    dek.decrypt_ecb(&mut value).unwrap();
    assert_eq!(
        (command.header().p1, &command.data()[..3], value),
        (0xE8, &[0x80, 0, 16][..], vec![0x11; 16])
    );
    assert!(command.has_sensitive_data());
    assert!(Dgi::encrypted(0x8000, &[0x11; 15], &dek).await.is_err());
}

#[test]
fn the_futures_can_move_between_threads() {
    fn assert_send(_: impl Send) {}
    let (file, keys, options) = (sample(), StaticKeys::test_keys(), Options::new());
    assert_send(async {
        let mut manager = CardManager::open(script(&[]), &keys, &options).await?;
        manager.load(&Load::new(&file), |_, _| {}).await?;
        let put = PutKey::replacing(manager.session(), &new_keys(Cipher::Aes, 16)).await?;
        manager.put_key(&put).await?;
        manager.replace_keys(&[], &[], &[]).await?;
        manager.store_data(&StoreData::new(&[0])).await?;
        manager.card_data().await?;
        manager.list().await
    });
}
