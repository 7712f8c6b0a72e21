use chipwire_apdu::StatusWord;
use chipwire_apdu::iso7816::Sfi;
use chipwire_emulator::files::{Files, Structure};

#[test]
fn files_are_found_by_either_name() {
    let (mut files, sfi, binary) =
        (Files::default(), Sfi::of::<5>(), Structure::Binary { size: 4 });
    files.create(0x0015, Some(sfi), binary).unwrap().set_info([0xF0]);
    assert_eq!(files.create(0x0015, None, binary).unwrap_err(), StatusWord::FILE_EXISTS);
    assert_eq!(files.create(0x0016, Some(sfi), binary).unwrap_err(), StatusWord::FILE_EXISTS);
    assert_eq!(
        (files.get(sfi).unwrap().id(), files.get(0x0015).unwrap().info()),
        (0x15, &[0xF0][..])
    );
    files.delete(sfi).unwrap();
    assert_eq!(files.get(0x0015).unwrap_err(), StatusWord::FILE_NOT_FOUND);
}

#[test]
fn a_binary_file_has_bounds() {
    let mut files = Files::default();
    let file = files.create(1, None, Structure::Binary { size: 4 }).unwrap();
    file.write(2, &[1, 2]).unwrap();
    assert_eq!(file.write(3, &[9, 9]), Err(StatusWord::WRONG_LENGTH));
    assert_eq!(file.read(1, 256), Ok(&[0, 1, 2][..]));
    assert_eq!(file.read(4, 1), Err(StatusWord::WRONG_P1_P2));
    assert_eq!(file.append_record(&[1]), Err(StatusWord::INCOMPATIBLE_FILE));
}

#[test]
fn a_linear_file_fills_up_and_a_cyclic_one_turns_over() {
    let mut files = Files::default();
    let linear = files.create(1, None, Structure::Linear { record_len: 1, records: 2 }).unwrap();
    let appended = [1, 2, 3].map(|byte| linear.append_record(&[byte]));
    assert_eq!(appended, [Ok(()), Ok(()), Err(StatusWord::NOT_ENOUGH_MEMORY)]);
    assert_eq!(linear.update_record(1, &[1, 1]), Err(StatusWord::WRONG_LENGTH));
    assert_eq!(linear.record(1), Ok(&[1][..]));
    assert_eq!(linear.record(0), Err(StatusWord::RECORD_NOT_FOUND));
    assert_eq!(linear.read(0, 1), Err(StatusWord::INCOMPATIBLE_FILE));

    let cyclic = files.create(2, None, Structure::Cyclic { record_len: 1, records: 2 }).unwrap();
    assert_eq!([1, 2, 3].map(|byte| cyclic.append_record(&[byte])), [Ok(()); 3]);
    assert_eq!(cyclic.records().unwrap().collect::<Vec<_>>(), [[3], [2]]);
}

#[test]
fn variable_records_share_the_files_space() {
    let mut files = Files::default();
    let file = files.create(1, None, Structure::Variable { size: 5 }).unwrap();
    file.append_record(&[0xA1, 0]).unwrap();
    file.append_record(&[0xA2]).unwrap();
    assert_eq!(file.find_record(0xA2), Ok(2));
    assert_eq!(file.update_record(2, &[0xA2, 1, 2, 3]), Err(StatusWord::NOT_ENOUGH_MEMORY));
    file.update_record(2, &[0xA2, 1, 2]).unwrap();
    assert_eq!(file.find_record(0xA3), Err(StatusWord::RECORD_NOT_FOUND));
}
