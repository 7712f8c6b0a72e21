//! From four blank cards to a user card that is read at a terminal.
//!
//! `card_scheme` runs on emulated cards. With the feature `pcsc`, `card_scheme LEFT RIGHT` puts the
//! same cards into vpcd's two readers on this machine, one after another, and reaches them through
//! PC/SC. `LEFT` and `RIGHT` are parts of the readers' names.

#![forbid(unsafe_code)]

use chipwire_crypto::{Pin, SecretKey, TripleDes, random};
use chipwire_emulator::{Card, gp};
use chipwire_terminal::{
    Cardholders, IssuingKeys, KeyCard, KeyCardKind, Scheme, Station, Terminal, make_root_card,
};
use chipwire_transport::Transport;
use tempfile::TempDir;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const CARDHOLDERS: &str = "number,name,born,points\n2026000000000001,Li Lei,19900131,100\n";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let mut desk = Desk::new(std::env::args().skip(1).collect())?;
    run(&mut desk).await.map(drop)
}

/// Returns what the terminal read last: the cardholder's name and points.
async fn run(desk: &mut Desk) -> Result<[String; 2]> {
    let scheme = Scheme::parse(Scheme::SAMPLE)?;
    let holders = Cardholders::parse(CARDHOLDERS, &scheme)?;
    let holder = holders.as_slice().first().ok_or("there is no cardholder")?;

    // The key that development cards come with. A real scheme keeps its transport key, and asks
    // its operators for their PINs.
    let factory_key = SecretKey::<TripleDes>::new(b"@ABCDEFGHIJKLMNO");
    let transport_key = SecretKey::<TripleDes>::new(&random()?);
    let keys = IssuingKeys::new(transport_key, [(); 3].map(|()| factory_key.clone()))?;
    let (root_pin, issuer_pin) = (Pin::ascii("111111")?, Pin::ascii("222222")?);
    let (device_pin, holder_pin) = (Pin::ascii("333333")?, Pin::ascii("888888")?);

    let mut root = desk.insert(LEFT, "root").await?;
    make_root_card(&mut root, &scheme, &keys, &root_pin).await?;
    println!("Made the root key card");

    let root = KeyCard::open(root, KeyCardKind::Root, root_pin).await?;
    let mut station = Station::new(root, scheme.clone()).with_keys(keys.clone());
    station.make_issuer_card(desk.insert(RIGHT, "issuer").await?, &issuer_pin).await?;
    println!("Made an issuer card");
    let may_use = ["0102".parse()?, "0204".parse()?];
    station.make_device_card(desk.insert(RIGHT, "device").await?, &device_pin, &may_use).await?;
    println!("Made a device card that reads names and writes points");
    drop(station);

    let issuer = desk.insert(LEFT, "issuer").await?;
    let issuer = KeyCard::open(issuer, KeyCardKind::Issuer, issuer_pin).await?;
    let mut station = Station::new(issuer, scheme.clone()).with_keys(keys);
    let mut user = desk.insert(RIGHT, "user").await?;
    station.issue(&mut user, holder, &holder_pin).await?;
    println!("Issued card {}", holder.number());
    drop(station);

    let (device, user) =
        KeyCardKind::Device.locate(user, desk.insert(LEFT, "device").await?).await?;
    let mut terminal = Terminal::open(device, device_pin, scheme.clone()).await?;
    let mut card = terminal.authenticate(user).await?;
    card.verify_pin(&holder_pin).await?;
    let (name, points) = (scheme.field("name")?, scheme.field("points")?);
    let earned = card.read(points).await?.parse::<u64>()? + 20;
    card.write(points, &earned.to_string()).await?;

    let (name, points) = (card.read(name).await?, card.read(points).await?);
    println!("The terminal read card {}: {name}, {points} points", card.number());
    Ok([name, points])
}

const LEFT: usize = 0;
const RIGHT: usize = 1;

/// Two readers, and a drawer of emulated cards.
struct Desk {
    drawer: TempDir,
    #[cfg(feature = "pcsc")]
    readers: Vec<pcsc::Reader>,
}

impl Desk {
    fn new(readers: Vec<String>) -> Result<Self> {
        if !(readers.is_empty() || cfg!(feature = "pcsc") && readers.len() == 2) {
            return Err(
                "give no arguments, or with --features pcsc the names of two readers".into()
            );
        }
        Ok(Self {
            drawer: tempfile::tempdir()?,
            #[cfg(feature = "pcsc")]
            readers: readers.into_iter().zip(pcsc::VPCD_SLOTS).map(pcsc::Reader::new).collect(),
        })
    }

    /// Puts the card `name`, which is blank the first time, into a reader.
    #[cfg_attr(not(feature = "pcsc"), expect(unused_variables, reason = "no reader is needed"))]
    async fn insert(&mut self, side: usize, name: &str) -> Result<Box<dyn Transport>> {
        let image = self.drawer.path().join(name);
        if !image.exists() {
            gp::Profile::scp01().build()?.create_image(&image)?;
        }
        #[cfg(feature = "pcsc")]
        if let Some(reader) = self.readers.get_mut(side) {
            return reader.insert(&image).await;
        }
        Ok(Box::new(Card::open(image)?))
    }
}

#[cfg(feature = "pcsc")]
mod pcsc {
    use std::path::Path;
    use std::time::Duration;

    use chipwire_emulator::Card;
    use chipwire_emulator::serve::VpcdConnection;
    use chipwire_transport::pcsc::{self, PcscCard};
    use chipwire_transport::{Transport, WholeResponses};
    use tokio::task::JoinHandle;

    use super::Result;

    pub(super) const VPCD_SLOTS: [&str; 2] = ["127.0.0.1:35963", "127.0.0.1:35964"];

    /// A virtual reader. With a real one, `insert` would ask the operator to change cards.
    pub(super) struct Reader {
        name: String,
        slot: &'static str,
        card: Option<JoinHandle<()>>,
    }

    impl Reader {
        pub(super) fn new((name, slot): (String, &'static str)) -> Self {
            Self { name, slot, card: None }
        }

        pub(super) async fn insert(&mut self, image: &Path) -> Result<Box<dyn Transport>> {
            if let Some(card) = self.card.take() {
                card.abort();
                let _ = card.await;
                let is_full =
                    |reader: &pcsc::Reader| reader.matches(&self.name) && reader.has_card();
                while pcsc::readers().await?.iter().any(is_full) {
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
            let (card, connection) =
                (Card::open(image)?, VpcdConnection::connect(self.slot).await?);
            self.card = Some(tokio::spawn(async { drop(connection.serve(card).await) }));
            pcsc::wait_for_card(&self.name).await?;
            let card = PcscCard::connect(&self.name, pcsc::Options::new()).await?;
            Ok(Box::new(WholeResponses::new(card)))
        }
    }
}

#[cfg(test)]
mod tests {
    #[tokio::test]
    async fn blank_cards_become_a_user_card_that_a_terminal_reads() {
        let mut desk = super::Desk::new(Vec::new()).unwrap();
        assert_eq!(super::run(&mut desk).await.unwrap(), ["Li Lei", "120"]);
    }
}
