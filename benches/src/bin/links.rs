//! What a link costs: 1,000 served cards on one runtime, and PC/SC against a bare `pcsc` call.
//!
//! The second part needs the feature `pcsc`, and `.ci/interop/links/with-pcscd.sh` around it.

use std::error::Error;
use std::time::Instant;

use chipwire_apdu::{Aid, Command, Response};
use chipwire_benches::allocator::Counting;
use chipwire_emulator::serve::VpcdServer;
use chipwire_emulator::{Applet, Card, Context, Reply};
use chipwire_transport::Transport;
use chipwire_transport::tcp::{Options, TcpCard};
use tokio::task::JoinSet;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

type Result<T = ()> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const CARDS: usize = 1000;
const ROUNDS: u32 = 100;

/// Counts its commands in persistent memory, so that an answer from another card would show.
struct Counter;

impl Applet for Counter {
    fn process(&mut self, cx: &mut Context<'_>, _: &Command) -> Reply {
        let count = cx.get::<u32>("count")?.wrapping_add(1);
        cx.put("count", &count)?;
        Ok(Response::ok(count.to_be_bytes()))
    }
}

fn card() -> Result<Card> {
    let mut card = Card::bare()?;
    card.bind("counter", || Counter);
    card.install(Aid::from_array([0xF0, 1, 2, 3, 4]), "counter", &[])?;
    Ok(card)
}

fn count() -> Command {
    Command::new(0x80, 0x01, 0, 0).with_ne(4)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result {
    many_cards().await?;
    #[cfg(feature = "pcsc")]
    round_trip::compare().await?;
    Ok(())
}

/// Each card takes three descriptors: its port, and both ends of its connection.
async fn many_cards() -> Result {
    let per_card = |since: usize| Counting::live_bytes().saturating_sub(since) / CARDS;
    let before = Counting::live_bytes();
    let mut servers = JoinSet::new();
    let mut addresses = Vec::new();
    for _ in 0..CARDS {
        let server = VpcdServer::bind("127.0.0.1:0").await;
        let server = server.map_err(|error| format!("{error}; try `ulimit -n 4096`"))?;
        addresses.push(server.local_addr()?.to_string());
        servers.spawn(server.serve(card()?));
    }
    let waiting = per_card(before);

    let mut remotes = Vec::new();
    for address in &addresses {
        remotes.push(TcpCard::connect(address, Options::new()).await?);
    }
    let start = Instant::now();
    let hosts: JoinSet<_> = remotes.into_iter().map(exercise).collect();
    let remotes = hosts.join_all().await.into_iter().collect::<Result<Vec<_>>>()?;
    let rate = f64::from(ROUNDS) * remotes.len() as f64 / start.elapsed().as_secs_f64();

    println!("{} cards and their hosts on one thread: {rate:.0} exchanges/s", remotes.len());
    println!("heap per card: {waiting} bytes waiting, {} in use with its host", per_card(before));
    Ok(())
}

async fn exercise(mut card: TcpCard) -> Result<TcpCard> {
    for round in 1..=ROUNDS {
        if card.exchange(&count()).await?.data() != round.to_be_bytes() {
            return Err("a card gave another card's answer".into());
        }
    }
    Ok(card)
}

#[cfg(feature = "pcsc")]
mod round_trip {
    use std::time::Duration;

    use chipwire_emulator::serve::VpcdConnection;
    use chipwire_transport::pcsc::{Options, PcscCard, wait_for_card};

    use super::{Instant, Result, Transport, card, count};

    const READER: &str = "Virtual PCD 00 00";
    const BATCHES: usize = 50;
    const BATCH: usize = 200;

    /// The two take turns in short batches, so that both meet the same load on the machine.
    pub(super) async fn compare() -> Result {
        let (card, runtime) =
            (card()?, tokio::runtime::Builder::new_current_thread().enable_all().build()?);
        let serve = async { VpcdConnection::connect("127.0.0.1:35963").await?.serve(card).await };
        std::thread::spawn(move || runtime.block_on(serve));
        tokio::time::timeout(Duration::from_secs(10), wait_for_card(READER)).await??;

        let mut ours = PcscCard::connect(READER, Options::new()).await?;
        let context = pcsc::Context::establish(pcsc::Scope::User)?;
        let name = std::ffi::CString::new(READER)?;
        let bare = context.connect(&name, pcsc::ShareMode::Shared, pcsc::Protocols::ANY)?;

        let (command, mut buffer) = (count(), [0; pcsc::MAX_BUFFER_SIZE]);
        let bytes = command.encode()?;
        let (mut our_times, mut bare_times) = (Vec::new(), Vec::new());
        for _ in 0..BATCHES {
            for _ in 0..BATCH {
                let start = Instant::now();
                bare.transmit(&bytes, &mut buffer)?;
                bare_times.push(start.elapsed());
            }
            for _ in 0..BATCH {
                let start = Instant::now();
                ours.exchange(&command).await?;
                our_times.push(start.elapsed());
            }
        }
        let (ours, bare) = (median_micros(our_times), median_micros(bare_times));
        println!(
            "PC/SC round trip: {ours:.1} µs, bare pcsc {bare:.1} µs, ratio {:.2}",
            ours / bare
        );
        Ok(())
    }

    fn median_micros(mut times: Vec<Duration>) -> f64 {
        times.sort();
        times.get(times.len() / 2).map_or(f64::NAN, |time| time.as_secs_f64() * 1e6)
    }
}
