//! The column that one example's workload has and the others' lack.

use std::fmt::Debug;

use fastrand::Rng;
use frontdesk::Access;
use frontdesk::policies::Track;

use super::table::{Cell, Flaw};

pub(crate) trait Detail: Debug + Send + Sized + 'static {
    const COLUMNS: &[&str];

    /// Reads the cells of those columns.
    fn parse(cells: &[Cell]) -> Result<Self, Flaw>;

    fn generate(random: &mut Rng) -> Self;
}

impl Detail for () {
    const COLUMNS: &[&str] = &[];

    fn parse(_: &[Cell]) -> Result<(), Flaw> {
        Ok(())
    }

    fn generate(_: &mut Rng) {}
}

impl Detail for Access {
    const COLUMNS: &[&str] = &["op"];

    fn parse(cells: &[Cell]) -> Result<Access, Flaw> {
        match cells[0].text.to_lowercase().as_str() {
            "read" => Ok(Access::Read),
            "write" => Ok(Access::Write),
            _ => Err(cells[0].is_not("`read` or `write`")),
        }
    }

    fn generate(random: &mut Rng) -> Access {
        if random.u8(..4) == 0 { Access::Write } else { Access::Read }
    }
}

impl Detail for Track {
    const COLUMNS: &[&str] = &["track"];

    fn parse(cells: &[Cell]) -> Result<Track, Flaw> {
        cells[0].number(u32::MAX).map(Track)
    }

    fn generate(random: &mut Rng) -> Track {
        Track(random.u32(..1000))
    }
}
