//! The validated outcome, the users' table, and its columns encoded once per fit.

mod aligned;
mod by_row;
mod column;
mod encode;
mod fingerprint;
mod matching;
mod orders;
mod outcome;
pub(crate) mod packed;
mod plink;
mod schema;
mod table;
mod tiles;
mod view;

pub(crate) use aligned::Aligned;
pub(crate) use column::{Codes, Column, with_codes};
pub(crate) use encode::Encoded;
pub(crate) use fingerprint::{fingerprint_of_table, fingerprint_of_values};
pub(crate) use orders::{Order, Orders, SLOT_STRIDE};
pub use outcome::Outcome;
pub(crate) use outcome::{Sample, Timeline, Times};
pub use plink::{Genotypes, read_plink, read_plink_filesets};
pub(crate) use schema::Schema;
pub use table::Table;
pub(crate) use tiles::{Bits, TILE_COLUMNS, Tile, Tiles};
pub use view::Element;
pub(crate) use view::{Values, View, with_reader};
