//! Parquet. Polars reads it. Our columns are plain arrays already, so their pages are handed
//! straight to its file writer, uncompressed: random doubles hardly compress.

use super::{Column, Sheet};
use crate::limits;
use crate::table::{Cell, Grid};
use polars::prelude::{AnyValue, DataFrame, ParallelStrategy, ParquetReader, SerReader};
use polars_parquet::parquet::compression::Compression;
use polars_parquet::parquet::encoding::{Encoding, hybrid_rle};
use polars_parquet::parquet::error::ParquetError;
use polars_parquet::parquet::metadata::{Descriptor, SchemaDescriptor};
use polars_parquet::parquet::page::{
    CompressedDataPage, CompressedDictPage, CompressedPage, DataPageHeader, DataPageHeaderV1,
};
use polars_parquet::parquet::schema::Repetition;
use polars_parquet::parquet::schema::types::{ParquetType, PhysicalType, PrimitiveConvertedType, PrimitiveLogicalType};
use polars_parquet::parquet::write::{DynIter, DynStreamingIterator, FileWriter, Version, WriteOptions};
use polars_parquet::parquet::{CowBuffer, FallibleStreamingIterator};
use std::io::{Cursor, Error, Write};
use std::ops::Range;

const ROW_GROUP: usize = 1 << 20;

/// One column's pages, made when the writer comes to them.
struct Pages {
    pages: std::vec::IntoIter<CompressedPage>,
    current: Option<CompressedPage>,
}

impl FallibleStreamingIterator for Pages {
    type Item = CompressedPage;
    type Error = ParquetError;

    fn advance(&mut self) -> Result<(), ParquetError> {
        self.current = self.pages.next();
        Ok(())
    }

    fn get(&self) -> Option<&CompressedPage> {
        self.current.as_ref()
    }
}

fn field((name, column): &(String, Column)) -> Result<ParquetType, ParquetError> {
    let (physical, is_text) = match column {
        Column::Numbers(_) => (PhysicalType::Double, false),
        Column::Integers(_) => (PhysicalType::Int64, false),
        Column::Flags(_) => (PhysicalType::Boolean, false),
        Column::Labels { .. } => (PhysicalType::ByteArray, true),
    };
    let (converted, logical) =
        (is_text.then_some(PrimitiveConvertedType::Utf8), is_text.then_some(PrimitiveLogicalType::String));
    ParquetType::try_from_primitive(name.into(), physical, Repetition::Optional, converted, logical, None)
}

/// The start of a page: which rows have a value. Nothing for `present` means all.
fn definition_levels(rows: usize, present: Option<Vec<bool>>) -> Result<Vec<u8>, Error> {
    let mut bytes = vec![0; 4];
    match present {
        Some(present) => hybrid_rle::encode(&mut bytes, present.into_iter(), 1)?,
        None => {
            push_varint(&mut bytes, rows << 1);
            bytes.push(1);
        }
    }
    let length = bytes.len() as u32 - 4;
    bytes[..4].copy_from_slice(&length.to_le_bytes());
    Ok(bytes)
}

fn push_varint(bytes: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

fn push_words<T: Copy>(bytes: &mut Vec<u8>, values: &[T], word: impl Fn(T) -> [u8; 8]) {
    let first = bytes.len();
    bytes.resize(first + 8 * values.len(), 0);
    bytes[first..].as_chunks_mut::<8>().0.iter_mut().zip(values).for_each(|(slot, &value)| *slot = word(value));
}

fn pages(column: &Column, rows: Range<usize>, descriptor: &Descriptor) -> Result<Pages, Error> {
    let (mut pages, count) = (Vec::new(), rows.len());
    let (mut bytes, mut encoding) = (definition_levels(count, None)?, Encoding::Plain);
    match column {
        Column::Numbers(values) if values[rows.clone()].iter().fold(false, |any, value| any | value.is_nan()) => {
            bytes = definition_levels(count, Some(values[rows.clone()].iter().map(|value| !value.is_nan()).collect()))?;
            bytes.extend(values[rows].iter().filter(|value| !value.is_nan()).flat_map(|value| value.to_le_bytes()));
        }
        Column::Numbers(values) => push_words(&mut bytes, &values[rows], f64::to_le_bytes),
        Column::Integers(values) => push_words(&mut bytes, &values[rows], i64::to_le_bytes),
        Column::Flags(values) => bytes.extend(
            values[rows].chunks(8).map(|flags| flags.iter().rev().fold(0, |byte, &flag| byte << 1 | u8::from(flag))),
        ),
        Column::Labels { names, codes } => {
            let dictionary: Vec<u8> = names
                .iter()
                .flat_map(|name| (name.len() as u32).to_le_bytes().into_iter().chain(name.bytes()))
                .collect();
            let size = dictionary.len();
            pages.push(CompressedPage::Dict(CompressedDictPage::new(
                CowBuffer::Owned(dictionary),
                Compression::Uncompressed,
                size,
                names.len(),
                false,
            )));
            let is_present = |code: &u32| (*code as usize) < names.len();
            let mut codes = std::borrow::Cow::from(&codes[rows]);
            if !codes.iter().fold(true, |all, code| all & is_present(code)) {
                bytes = definition_levels(count, Some(codes.iter().map(is_present).collect()))?;
                codes.to_mut().retain(is_present);
            }
            // One bit-packed run of whole bytes, which needs no packing.
            let width = (names.len().max(2) - 1).ilog2() as usize / 8 + 1;
            bytes.push(8 * width as u8);
            push_varint(&mut bytes, codes.len().div_ceil(8) << 1 | 1);
            let end = bytes.len() + codes.len().next_multiple_of(8) * width;
            match width {
                1 => bytes.extend(codes.iter().map(|&code| code as u8)),
                _ => bytes.extend(codes.iter().flat_map(|code| code.to_le_bytes().into_iter().take(width))),
            }
            bytes.resize(end, 0);
            encoding = Encoding::RleDictionary;
        }
    }
    let header = DataPageHeader::V1(DataPageHeaderV1::new(
        count as i32,
        encoding.into(),
        Encoding::Rle.into(),
        Encoding::Rle.into(),
        None,
    ));
    let size = bytes.len();
    pages.push(CompressedPage::Data(CompressedDataPage::new(
        header,
        CowBuffer::Owned(bytes),
        Compression::Uncompressed,
        size,
        descriptor.clone(),
        count,
    )));
    Ok(Pages { pages: pages.into_iter(), current: None })
}

/// Keeps the operating system's own error, which the Parquet writer would turn into text.
struct Watched<W> {
    inner: W,
    error: Option<Error>,
}

impl<W: Write> Write for Watched<W> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, Error> {
        if self.error.is_none() {
            self.error = self.inner.write_all(bytes).err();
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> Result<(), Error> {
        Ok(())
    }
}

pub fn write(sheet: &Sheet, output: impl Write) -> Result<(), Error> {
    let fields = sheet.columns.iter().map(field).collect::<Result<_, _>>().map_err(Error::other)?;
    let schema = SchemaDescriptor::new("root".into(), fields);
    let options = WriteOptions { write_statistics: false, version: Version::V1 };
    let mut writer =
        FileWriter::new(Watched { inner: output, error: None }, schema.clone(), options, Some("Qalyx".into()));
    for first in (0..sheet.rows()).step_by(ROW_GROUP) {
        let rows = first..sheet.rows().min(first + ROW_GROUP);
        let columns = sheet.columns.iter().zip(schema.columns()).map(|((_, column), schema)| {
            Ok::<_, ParquetError>(DynStreamingIterator::new(pages(column, rows.clone(), &schema.descriptor)?))
        });
        writer.write(rows.len() as u64, DynIter::new(columns)).map_err(Error::other)?;
    }
    writer.end(None).map_err(Error::other)?;
    writer.into_inner().error.map_or(Ok(()), Err)
}

fn frame(bytes: &[u8], columns: Option<&[&str]>) -> Result<DataFrame, String> {
    let read = || {
        let names = columns.map(|names| names.iter().map(|&name| name.to_owned()).collect());
        let mut reader =
            ParquetReader::new(Cursor::new(bytes)).read_parallel(ParallelStrategy::None).with_columns(names);
        let metadata = reader.get_metadata().map_err(|error| error.to_string())?;
        let unpacked: usize =
            metadata.row_groups.iter().map(|group| group.total_byte_size()).fold(0, usize::saturating_add);
        let rows = metadata
            .row_groups
            .iter()
            .map(|group| group.num_rows())
            .fold(0, usize::saturating_add)
            .max(metadata.num_rows);
        if columns.is_none()
            && (rows.saturating_mul(metadata.schema().columns().len()) > limits::TABLE_CELLS
                || unpacked as u64 > limits::TABLE_BYTES)
        {
            return Err(format!(
                "it has more than {} cells, or unpacks to more than {} MB",
                limits::TABLE_CELLS,
                limits::TABLE_BYTES >> 20
            ));
        }
        reader.finish().map_err(|error| format!("the Parquet file is damaged or of an unusual kind ({error})"))
    };
    crate::without_panic(read).unwrap_or_else(|| {
        Err("the Parquet file is damaged or of an unusual kind; save it again with plain columns".into())
    })
}

/// The `draw` column and columns of numbers from one of our own parts.
pub fn read_columns(bytes: &[u8], names: &[&str]) -> Result<(Vec<i64>, Vec<Vec<f64>>), String> {
    let frame = frame(bytes, Some(&[&["draw"], names].concat()))?;
    let failed = |error: polars::prelude::PolarsError| error.to_string();
    let draws = frame.column("draw").and_then(|column| column.i64()).map_err(failed)?;
    let numbers = |name: &&str| {
        let chunks: Vec<&[f64]> =
            frame.column(name).and_then(|column| column.f64()).map_err(failed)?.data_views().collect();
        Ok::<_, String>(chunks.concat())
    };
    Ok((draws.data_views().collect::<Vec<_>>().concat(), names.iter().map(numbers).collect::<Result<_, _>>()?))
}

/// A user's file as cells, with the column names as its first row.
pub fn read_grid(bytes: &[u8]) -> Result<Grid, String> {
    let mut frame = frame(bytes, None)?;
    frame.rechunk_mut();
    let mut grid = Grid::default();
    grid.push_row(0, frame.columns().iter().map(|column| Cell::Text(column.name())))?;
    let mut columns: Vec<_> = frame.columns().iter().map(|column| column.as_materialized_series().iter()).collect();
    for row in 0..frame.height() {
        let values: Vec<AnyValue> = columns.iter_mut().filter_map(Iterator::next).collect();
        let cells = values.iter().map(|value| match value {
            AnyValue::Null => Cell::Empty,
            // Through its shortest decimal, so that 0.1 stays 0.1.
            AnyValue::Float32(number) => Cell::Number(number.to_string().parse().unwrap_or(f64::NAN)),
            AnyValue::Boolean(flag) => Cell::Number(f64::from(u8::from(*flag))),
            _ if let Some(text) = value.get_str() => Cell::Text(text),
            _ if value.dtype().is_primitive_numeric() => Cell::Number(value.extract().unwrap_or(f64::NAN)),
            _ => Cell::Spoilt("a date, a list or another value that is no plain number"),
        });
        grid.push_row(row as u32 + 1, cells)?;
    }
    Ok(grid)
}
