//! `chipwire purse clear` and `chipwire purse sample-day`.

use crate::failure::{Failure, Result};
use crate::global::Global;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {}

impl Args {
    pub(crate) async fn run(self, _: &Global) -> Result {
        Err(Failure::input("this command is not built yet"))
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct SampleArgs {}

impl SampleArgs {
    pub(crate) async fn run(self, _: &Global) -> Result {
        Err(Failure::input("this command is not built yet"))
    }
}
