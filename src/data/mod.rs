//! The users' table, and its columns encoded once per fit.

mod aligned;
mod bins;
mod by_row;
mod calls;
mod column;
mod encode;
mod fingerprint;
mod matching;
mod orders;
pub(crate) mod packed;
mod plink;
mod ranks;
mod row_hashes;
mod sample;
mod schema;
mod table;
mod tiles;
mod view;

pub(crate) use aligned::Aligned;
pub(crate) use by_row::ByRow;
pub(crate) use calls::{CallLayout, Carriers, Precise, RowNumbers, Totals};
pub(crate) use column::{Codes, Column, DesignRelation, with_codes};
pub(crate) use encode::{Encoded, Layouts};
pub(crate) use fingerprint::{fingerprint_of_columns, fingerprint_of_table};
pub(crate) use orders::{Order, Orders, SLOT_STRIDE};
pub use plink::{Genotypes, Variant, read_plink, read_plink_filesets};
pub(crate) use row_hashes::{Overlap, RowHashes, RowSketch};
pub(crate) use sample::Sample;
pub(crate) use schema::{Categories, Schema};
pub use table::Table;
pub(crate) use tiles::{Bits, TILE_COLUMNS, Tile, Tiles};
pub use view::Element;
pub(crate) use view::{Values, View, with_reader};
