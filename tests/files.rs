//! Tables and models as people save them give the clean file's result, or a refusal that names the cell.

use crate::support::*;
use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook};

const MODEL: &str = "parameters = 'p.csv'\ntree.all.p = 1\noutcomes.y.at_start = 'größe + c + u + d + f'\n";
const CLEAN: &str =
    "param,base_case,distribution,formula\ngröße,0.02,\"beta(2, 98)\",\nc,1200.5,,\nu,0.75,,\nd,-3,,\nf,,,2 * u\n";

fn read(bytes: impl AsRef<[u8]>) -> Ran {
    let sandbox = Sandbox::with(MODEL);
    sandbox.write("p.csv", bytes);
    sandbox.try_run("--draws 5")
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

/// The same text as different programs and systems write it.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    let line_ends = ["\r\n", "\r"].map(|end| text.replace('\n', end).into_bytes());
    let wide = [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes), utf16(text, u16::to_le_bytes)];
    [marked.clone().into_bytes(), encoding_rs::WINDOWS_1252.encode(text).0.into()]
        .into_iter()
        .chain(line_ends)
        .chain(wide)
        .collect()
}

#[test]
fn untidy_tables_give_the_clean_result() {
    let european = "param;base_case;distribution;formula\ngröße;0,02;\"Beta(2; 98)\";\nc;1 200,50 €;;\nu;75%;;\nd;−3;;\nf;;;=2 * u\n";
    let untidy = [
        european.to_owned(),
        european.replace("\"Beta(2; 98)\"", "Beta(2; 98)").replace("1 200", "1\u{a0}200"),
        format!("sep=;\n{european}"),
        CLEAN.replace(", ", "; ").replace(',', "\t"),
        format!("Inputs of the model,,,\n,,,\n\n{CLEAN}\n,,,\n"),
        CLEAN.lines().map(|line| format!(",{line},,\n")).collect(),
        CLEAN.replace("\nc,", "\nCosts and utilities,,,\nc,"),
        CLEAN.replace("param,base_case,distribution", " Parameter ,Base Case,DISTRIBUTION"),
        CLEAN
            .lines()
            .enumerate()
            .map(|(row, line)| format!("\"{}\",{line}\n", if row == 0 { String::new() } else { row.to_string() }))
            .collect(),
        CLEAN.replace("1200.5", "\"$1,200.50\"").replace("0.75,,", "0.75,NA,-"),
        CLEAN.replace("\"beta(2, 98)\"", "beta(2, 98)"),
        CLEAN.replace("2 * u", "\"2\u{a0}* u * (‘a’ == ‘a’)\""),
    ];
    let clean = read(CLEAN).json();
    for bytes in untidy.into_iter().map(String::into_bytes).chain(encodings(CLEAN)) {
        assert_eq!(read(&bytes).json(), clean, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_model_file_may_have_any_encoding_and_line_ends() {
    for bytes in encodings(MODEL) {
        let sandbox = Sandbox::new();
        sandbox.write("model.toml", bytes);
        sandbox.write("p.csv", CLEAN);
        assert_close(outcome(&sandbox.run("--draws 0"), 0, "y"), 1199.77);
    }
}

#[test]
fn what_is_ambiguous_or_spoilt_is_refused_by_its_cell() {
    let cases: [(&str, &[&str]); 11] = [
        ("param,value,low,high\nu,0.8,-20%,+20%\n", &["cell D2", "ambiguous"]),
        ("param;value;formula\nu;0,5;\nc;;1.200 * u\n", &["cell C3", "ambiguous"]),
        ("param,value,distribution,se\nc,1000,gamma,20%\n", &["cell D2", "ambiguous"]),
        ("param,value,description\nc,1,200\n", &["cell B2", "comma split"]),
        ("param\tvalue\nc\t1,200\n", &["cell B2", "ambiguous"]),
        ("param;value\nc;1.200\n", &["cell B2", "ambiguous"]),
        ("param,value,distribution\nc,1,200,gamma(sd=3)\n", &["cell D2", "4 cells"]),
        ("param,value\nc,1\nc,2\n", &["cell A3", "given twice"]),
        ("param,value\nc,01/02/2024\n", &["cell B2", "date"]),
        ("param,value\nc,#REF!\n", &["cell B2", "spreadsheet's error"]),
        ("param,value,distribution\nc,1,\"beta(2, 98)\nd,2,\n", &["line 2", "never closed"]),
    ];
    cases.into_iter().for_each(|(table, texts)| drop(read(table).refused(texts)));
}

#[test]
fn what_is_read_but_probably_not_meant_is_warned_of() {
    let check = |table: &str| {
        let sandbox = Sandbox::with("parameters = 'p.csv'\ntree.all.p = 1\noutcomes.y.at_start = 'x'");
        sandbox.write("p.csv", table);
        sandbox.qalyx("check .")
    };
    let cases: [(&str, &[&str]); 8] = [
        ("param,value,distribution,se\nx,0.045,gamma,20%\n", &["cell D2", "read as 0.2,"]),
        ("param,value,distribution,se\nx,4.5%,gamma,20%\n", &["cell D2", "read as 0.2,"]),
        ("param,value,low,high\nx,0.9,80%,120%\n", &["cell C2", "read as 0.8,"]),
        ("param,value,low,high\nx,0.8,-0.1,0.1\n", &["not between its `low` and `high`"]),
        ("param,value,Verteilung,se\nx,2,Gamma,1\n", &["`Verteilung` is ignored", "`distribution`?"]),
        ("param,value,distrbution\nx,2,\"pert(1, 2, 3)\"\n", &["`distribution`?"]),
        ("param,value,SD,Lower,Upper\nx,2,1,1,3\n", &["`se`?", "`low`?", "`high`?"]),
        ("param,Wert\nx,2\n", &["`Wert` is ignored", "`base_case`?"]),
    ];
    cases.into_iter().for_each(|(table, texts)| drop(check(table).says(texts)));
    check("param,value,distribution,se,low,high,unit\nx,75%,beta,5%,60%,90%,share\n").says(&["no warnings"]);
}

#[test]
fn workbooks_and_parquet_give_the_clean_result() {
    let clean = read(CLEAN).json();
    for name in ["parameters.xls", "parameters.ods", "parameters.parquet"] {
        assert_eq!(read(std::fs::read(repository(&format!("tests/fixtures/{name}"))).unwrap()).json(), clean, "{name}");
    }
    let mut workbook = Workbook::new();
    workbook.add_worksheet().set_name("Notes").unwrap().write(0, 0, "Read me").unwrap();
    let sheet = workbook.add_worksheet().set_name("My inputs").unwrap();
    sheet
        .write_row(2, 1, ["param", "base_case", "distribution", "formula"])
        .unwrap()
        .write_column(3, 1, ["größe", "c", "u", "d", "f"])
        .unwrap();
    sheet
        .write_column(3, 2, [0.02, 0.0, 0.75, -3.0])
        .unwrap()
        .write(4, 2, Formula::new("=2401/2").set_result("1200.5"))
        .unwrap();
    sheet.write(3, 3, "beta(2, 98)").unwrap().write(7, 4, "2 * u").unwrap();
    let sandbox = Sandbox::with(&MODEL.replace("p.csv", "p.xlsx#My inputs"));
    sandbox.write("p.xlsx", workbook.save_to_buffer().unwrap());
    assert_eq!([sandbox.run("--draws 5"), read(workbook.save_to_buffer().unwrap()).json()], [clean.clone(), clean]);
    let date = ExcelDateTime::from_ymd(2026, 5, 1).unwrap();
    workbook
        .worksheet_from_index(1)
        .unwrap()
        .write_with_format(5, 2, &date, &Format::new().set_num_format("dd.mm.yyyy"))
        .unwrap();
    read(workbook.save_to_buffer().unwrap()).refused(&["cell C6", "date"]);
}

#[test]
fn life_tables_may_have_age_bands() {
    let sandbox = Sandbox::with(
        "tree.all.p = 1\ntables.t = { file = 't.csv', keys = ['age'], value = 'rate' }\noutcomes.y.at_start = 't(0.5) + t(69) + t(115)'",
    );
    sandbox.write("t.csv", "Life table 2020\n\nAge;Rate\n<1;0,5\n1-64;2\n65-69;30\n70-109;400\n110+;5000\n");
    let ran = sandbox.try_run("--quiet");
    assert_eq!(ran.stderr, "");
    assert_eq!(outcome(&ran.json(), 0, "y"), 5030.5);
    sandbox.edit("t.csv", "110+", "110-115");
    assert_eq!(sandbox.try_run("--quiet").ok().stderr, "");
    sandbox.edit("t.csv", "110-115", "110-114");
    sandbox.try_run("").ok().says(&["past its last row"]);
    sandbox.edit("t.csv", ";30", ";");
    sandbox.try_run("").refused(&["65-69 has no value", "cell A6"]);
}

#[test]
fn patients_spelt_in_two_ways_are_warned_of() {
    let sandbox = Sandbox::copy_of("configs/patients");
    sandbox.write("patients.csv", "age_0,sex,earlier_attacks\n60,male,0\n70,Male,1\n");
    sandbox.qalyx("check .").ok().says(&["'Male' and 'male'", "cell B3"]);
}

#[test]
fn a_correlation_table_is_matched_by_name() {
    let model = "tree.all.p = 1\noutcomes.y.at_start = 'a + b'\nparameters = { a = 1, b = 2 }\n[[correlations]]\nparameters = ['a', 'b']\ncovariance = ";
    let sandbox = Sandbox::with(&format!("{model}'v.csv'"));
    sandbox.write("v.csv", ";b;a\nb;4;\na;-0,6;0,25\n");
    assert_eq!(sandbox.run("--draws 9"), Sandbox::with(&format!("{model}[[0.25, -0.6], [-0.6, 4]]")).run("--draws 9"));
}
