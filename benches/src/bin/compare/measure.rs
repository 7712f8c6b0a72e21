//! Interleaved rounds of every implementation, of which each keeps its best.

use std::fmt;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use chipwire_benches::rustcrypto;
use chipwire_benches::workloads::{Inputs, RECORDS, Workload};
use chipwire_crypto::batch::Backend;

use crate::Result;

/// The least CPU time of a round, as in `peers.c`.
const ROUND: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contender {
    Batch(Backend),
    Single,
    RustCrypto,
    /// The better of its low-level and EVP interfaces.
    OpenSsl,
    Libgcrypt,
}

impl Contender {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let others = [Self::Single, Self::RustCrypto, Self::OpenSsl, Self::Libgcrypt];
        Backend::available().map(Self::Batch).chain(others)
    }

    pub(crate) fn is_peer(self) -> bool {
        !matches!(self, Self::Batch(_) | Self::Single)
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Batch(backend) => f.pad(&format!("batch, {backend}")),
            Self::Single => f.pad("single"),
            Self::RustCrypto => f.pad("RustCrypto"),
            Self::OpenSsl => f.pad("OpenSSL"),
            Self::Libgcrypt => f.pad("libgcrypt"),
        }
    }
}

#[derive(Default)]
pub(crate) struct Run {
    /// Operations a second.
    pub(crate) rates: Vec<(Workload, Contender, f64)>,
    pub(crate) checksums: Vec<(Workload, u64)>,
    pub(crate) peer_versions: String,
}

impl Run {
    /// Fails if two implementations disagree.
    pub(crate) fn measure(rounds: usize) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let (peers, inputs) = (build_peers(folder.path())?, Inputs::new(RECORDS));
        let mut run = Self::default();
        for _ in 0..rounds {
            run.round_in_c(&peers)?;
            for workload in Workload::ALL {
                Contender::all()
                    .try_for_each(|contender| run.round(&inputs, workload, contender))?;
            }
        }
        Ok(run)
    }

    pub(crate) fn rate(&self, workload: Workload, contender: Contender) -> Option<f64> {
        self.rates.iter().find(|rate| (rate.0, rate.1) == (workload, contender)).map(|rate| rate.2)
    }

    /// The rate as a multiple of that of the fastest peer.
    pub(crate) fn ratio(&self, workload: Workload, contender: Contender) -> Option<f64> {
        Some(self.rate(workload, contender)? / self.fastest_peer(workload)?)
    }

    pub(crate) fn fastest_peer(&self, workload: Workload) -> Option<f64> {
        let peers = Contender::all().filter(|contender| contender.is_peer());
        peers.filter_map(|peer| self.rate(workload, peer)).reduce(f64::max)
    }

    fn round(&mut self, inputs: &Inputs, workload: Workload, contender: Contender) -> Result {
        let (start, mut operations, mut macs) = (cpu_time(), 0, Vec::new());
        while operations == 0 || cpu_time() - start < ROUND {
            black_box(&mut macs).clear();
            match contender {
                // AES has no kernel of ours, so there is nothing to tell the backends apart.
                Contender::Batch(on) if workload != Workload::W5 || on == Backend::fastest() => {
                    inputs.batch(workload, on, &mut macs)?;
                }
                Contender::Single => inputs.single(workload, &mut macs)?,
                Contender::RustCrypto => rustcrypto::run(inputs, workload, &mut macs),
                _ => return Ok(()),
            }
            operations += RECORDS;
        }
        let rate = operations as f64 / (cpu_time() - start).as_secs_f64();
        self.record(workload, contender, rate, checksum(macs))
    }

    fn round_in_c(&mut self, peers: &Path) -> Result {
        let report = output(Command::new(peers).arg("1"))?;
        let mut lines = report.lines();
        self.peer_versions = lines.next().unwrap_or_default().to_owned();
        for line in lines {
            let unknown = || format!("the peers printed {line:?}");
            let [name, library, rate, sum] = line.split_whitespace().collect::<Vec<_>>()[..] else {
                return Err(unknown().into());
            };
            let workload = Workload::ALL.into_iter().find(|known| format!("{known:?}") == name);
            let peer =
                if library == "libgcrypt" { Contender::Libgcrypt } else { Contender::OpenSsl };
            let sum = u64::from_str_radix(sum, 16)?;
            self.record(workload.ok_or_else(unknown)?, peer, rate.parse()?, sum)?;
        }
        Ok(())
    }

    fn record(&mut self, workload: Workload, contender: Contender, rate: f64, sum: u64) -> Result {
        match self.checksums.iter().find(|known| known.0 == workload) {
            Some((_, known)) if *known != sum => {
                let message = format!("{contender} has the checksum {sum:016x}, not {known:016x}");
                return Err(format!("{workload:?}: {message}").into());
            }
            Some(_) => {}
            None => self.checksums.push((workload, sum)),
        }
        match self.rates.iter_mut().find(|best| (best.0, best.1) == (workload, contender)) {
            Some(best) => best.2 = best.2.max(rate),
            None => self.rates.push((workload, contender, rate)),
        }
        Ok(())
    }
}

fn build_peers(folder: &Path) -> Result<PathBuf> {
    let (source, program) =
        (concat!(env!("CARGO_MANIFEST_DIR"), "/peers/peers.c"), folder.join("peers"));
    let needs = "the peers need a C compiler, libssl-dev and libgcrypt20-dev";
    output(Command::new("cc").args(["-O2", source, "-lcrypto", "-lgcrypt", "-o"]).arg(&program))
        .map_err(|error| format!("{error}\n{needs}"))?;
    Ok(program)
}

/// What `command` prints, if it succeeds.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let output = command.output().map_err(|error| format!("{name}: {error}"))?;
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    if !output.status.success() {
        return Err(format!("{name} failed:\n{stdout}{stderr}").into());
    }
    Ok(stdout.into_owned())
}

/// FNV-1a of the MACs, filled with zeros to 16 bytes a record.
fn checksum(mut macs: Vec<u8>) -> u64 {
    macs.resize(16 * RECORDS, 0);
    let step = |sum: u64, byte| (sum ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3);
    macs.into_iter().fold(0xCBF2_9CE4_8422_2325, step)
}

/// The time for which this thread has run.
#[cfg(unix)]
fn cpu_time() -> Duration {
    use rustix::time::{ClockId, clock_gettime};
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

/// The wall clock stands in where `peers.c` would not build either.
#[cfg(not(unix))]
fn cpu_time() -> Duration {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default()
}
