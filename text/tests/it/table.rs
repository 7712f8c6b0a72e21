use chipwire_text::table::{MAX_ROW_LEN, RowError, Sheet, Table, TableError};
use proptest::prelude::*;

type Read = (u64, Result<[String; 2], RowError>);

fn read(bytes: &[u8]) -> Result<Vec<Read>, TableError> {
    let mut table = Table::new(bytes, &["id", "full_name"])?;
    let columns = ["id", "full_name"].map(|name| table.column(name).unwrap());
    let mut all = Vec::new();
    while let Some(block) = table.next_block()? {
        let mut rows = block.rows();
        while let Some(row) = rows.next_row() {
            all.push((
                row.line(),
                row.error().map_or_else(|| Ok(columns.map(|c| row.text(c))), Err),
            ));
        }
    }
    Ok(all)
}

fn cells(bytes: &[u8]) -> Vec<[String; 2]> {
    read(bytes).unwrap().into_iter().map(|(_, row)| row.unwrap()).collect()
}

#[test]
fn every_way_to_save_reads_alike() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for saved in [
        "id,full_name\n007,张三".into(),
        "\u{FEFF}ID;Full Name\r\n007;张三\r\n".into(),
        "id|full-name\r007|张三\r".into(),
        "Staff, 2024\nsep=;\n\nnote;full_name;id;\n;;\nx; 张三\u{A0}; '007;\n# the end\n".into(),
        "\"id\", \"full_name\"\n\"=\"\"007\"\"\", \"张三\" \n\u{FEFF}id,full_name\n\x1A".into(),
        "id,full_name\n=\"007\",张三\n".into(),
        b"id,full_name\n007,\xD5\xC5\xC8\xFD".to_vec(),
        utf16("\u{FEFF}id\tfull_name\r\n007\t张三\r\n"),
        utf16("id\tfull_name\r\n007\t张三\r\n"),
    ] {
        assert_eq!(cells(&saved), [["007", "张三"]], "{}", saved.escape_ascii());
    }
}

#[test]
fn a_bad_row_takes_no_other_along() {
    let long = "x".repeat(MAX_ROW_LEN);
    let text = format!(
        "id,full_name\n1,\"open\n\"2\",b\n3,{long}\n4,{}\n5,a,b\n6,\"two\nlines\"\n#REF!,c\n",
        long.repeat(9)
    );
    let outline: Vec<_> =
        read(text.as_bytes()).unwrap().into_iter().map(|(line, row)| (line, row.err())).collect();
    use RowError::{ExtraCells, OpenQuote, TooLong};
    let errors =
        [Some(OpenQuote), None, Some(TooLong), Some(TooLong), Some(ExtraCells), None, None];
    assert_eq!(outline, [2, 3, 4, 5, 6, 7, 9].into_iter().zip(errors).collect::<Vec<_>>());
}

#[test]
fn quotes_are_not_followed_from_line_to_line_without_end() {
    let wide = |cells| format!("id,full_name{}\n{}", ",x".repeat(20), "\"a\nb\",".repeat(cells));
    assert_eq!(read(wide(16).as_bytes()).unwrap().len(), 1);
    assert_eq!(read(wide(17).as_bytes()).unwrap()[0].1, Err(RowError::OpenQuote));

    let rows = read(format!("id,full_name\n{}", "a\",\"b\n".repeat(20_000)).as_bytes()).unwrap();
    assert!(rows.len() == 20_000 && rows.iter().all(|(_, row)| row.is_err()));
}

#[test]
fn a_stray_zero_byte_does_not_make_a_file_utf_16() {
    assert_eq!(cells(b"id,full_name\n1,a\0\n2,b\n"), [["1", "a\0"], ["2", "b"]]);
}

#[test]
fn blocks_end_between_rows() {
    for (name, lines) in [("plain", 1), ("\"a\nb\nc\"", 3)] {
        let rows: String = (0..40_000).map(|id| format!("{id},{name}\n")).collect();
        let rows = read(format!("id,full_name\n{rows}").as_bytes()).unwrap();
        assert_eq!(rows.len(), 40_000);
        for (id, (line, row)) in (0..).zip(rows) {
            assert_eq!((line, &row.unwrap()[0]), (2 + id * lines, &id.to_string()));
        }
    }
}

#[test]
fn what_is_not_the_table_is_named() {
    let error = |bytes: &[u8]| read(bytes).unwrap_err().to_string();
    assert!(error(b"id;name\n1;a").ends_with("missing: full_name"));
    assert!(error(b"").ends_with("missing: id, full_name"));
    assert!(error(b"id,full_name,ID").starts_with("two columns are named id"));
    assert!(error(b"PK\x03\x04\0\0").ends_with("save the sheet as CSV"));
    assert!(Table::new(std::io::repeat(0), &["id"]).is_err());
    let bad = Sheet::parse("id\n1\n\"2\n", &["id"]).unwrap_err();
    assert_eq!(bad.to_string(), "line 3: a quoted cell is not closed");
}

proptest! {
    #[test]
    fn what_the_csv_crate_writes_reads_back(
        rows in prop::collection::vec(["[0-9]{1,3}", "[a-c]([a-c,;\"\n ]{0,5}[a-c\"])?"], 0..6),
        separator in prop::sample::select(&b",;\t"[..]),
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(separator).from_writer(Vec::new());
        writer.write_record(["id", "full_name"]).unwrap();
        rows.iter().for_each(|row| writer.write_record(row).unwrap());
        prop_assert_eq!(cells(&writer.into_inner().unwrap()), rows);
    }

    #[test]
    fn lines_are_counted_whatever_they_hold(body in "[a1,\"'=# \r\n]{0,60}") {
        let rows = read(format!("id,full_name\n{body}\n\"\n9,last").as_bytes()).unwrap();
        prop_assert_eq!(rows.last().unwrap().0, 4 + body.matches('\n').count() as u64);
    }
}
