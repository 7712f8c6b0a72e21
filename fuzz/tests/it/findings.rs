//! Inputs that once broke a target.

/// With exactly no time left, the host waited for no time, again and again.
#[test]
#[cfg(unix)]
fn a_silent_reader_is_given_up_under_a_paused_clock() {
    let (done, outcome) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        chipwire_fuzz::SERIAL.check(&[0, 0, 0]);
        done.send(())
    });
    outcome.recv_timeout(std::time::Duration::from_secs(60)).unwrap();
}
