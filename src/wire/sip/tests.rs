use std::time::Duration;

use super::*;
use crate::wire::Transport;

/// As a terse sender writes: compact header names, a folded line, and two Vias in one header.
const INVITE: &str = "INVITE sip:mcptt@lab.test SIP/2.0\r\n\
    v: SIP/2.0/UDP 10.0.0.9:5062;branch=z9hG4bK1;rport, SIP/2.0/TCP 10.0.0.1;branch=z9hG4bK0\r\n\
    Record-Route: <sip:10.0.0.9;lr>\r\n\
    Max-Forwards: 69\r\n\
    f: \"Alice, A\" <sip:alice@lab.test>;tag=a1\r\n\
    t: <sip:mcptt@lab.test>\r\n\
    i: one@lab.test\r\n\
    CSeq: 7 INVITE\r\n\
    Require: timer,\r\n Replaces\r\n\
    x: 90;refresher=UAS\r\n\
    c: application/SDP\r\n\
    l: 5\r\n\r\nv=0\r\n";

fn decoded(text: &str) -> Message {
    Message::decode(text.as_bytes()).unwrap()
}

fn response(status: Status, draft: &Draft) -> Message {
    Message::decode(&decoded(INVITE).response("192.0.2.7:4000".parse().unwrap(), status, "b2", draft).encode()).unwrap()
}

#[test]
fn compact_and_folded_headers_are_read() {
    let invite = decoded(INVITE);
    assert_eq!((invite.method(), invite.sequence(), invite.call_id().as_str()), (Method::Invite, 7, "one@lab.test"));
    assert_eq!((invite.tag("From").as_deref(), invite.to_tag()), (Some("a1"), None));
    assert_eq!(invite.tokens("Require"), ["timer", "replaces"]);
    let expires = SessionExpires { interval: Duration::from_secs(90), refresher: Some(Refresher::Uas) };
    assert_eq!(invite.session_expires(), Some(expires));
    assert_eq!(invite.part(SDP).as_deref(), Some("v=0\r\n"));
}

#[test]
fn a_request_without_what_a_dialog_needs_is_refused_by_name() {
    let error = Message::decode(INVITE.replace("i: one@lab.test\r\n", "").as_bytes()).unwrap_err();
    assert!(error.to_string().contains("Call-ID"), "{error}");
}

#[test]
fn a_response_goes_back_the_way_its_request_came() {
    let answer = response(Status::OK, &Draft::default());
    let vias =
        "SIP/2.0/UDP 10.0.0.9:5062;branch=z9hG4bK1;rport=4000;received=192.0.2.7, SIP/2.0/TCP 10.0.0.1;branch=z9hG4bK0";
    assert_eq!(answer.headers("Via"), [vias]);
    assert_eq!(answer.headers("Record-Route"), ["<sip:10.0.0.9;lr>"]);
    assert_eq!((answer.to_tag().as_deref(), answer.method()), (Some("b2"), Method::Invite));
}

#[test]
fn text_cannot_break_out_of_a_header() {
    let answer = response(Status::FORBIDDEN, &Draft::default().warning(&Warning::plain("a\"\r\nContact: <sip:b>")));
    assert_eq!(answer.header("Contact"), None);
    assert_eq!(answer.warnings(), [Warning::plain("a'  Contact: <sip:b>")]);
}

#[test]
fn each_warning_of_a_header_has_its_own_number() {
    let value = r#"399 host "120 not affiliated", 399 host "say \"no\"", 399 host "12 apples""#;
    let warnings = response(Status::FORBIDDEN, &Draft::default().header("Warning", value)).warnings();
    assert_eq!(
        warnings,
        [Warning::numbered(120, "not affiliated"), Warning::plain("say 'no'"), Warning::plain("12 apples")]
    );
}

#[test]
fn a_multipart_body_may_have_a_preamble_and_bare_line_feeds() {
    let body = "ignored\n--b 1\ncontent-type: A/B; x=y\nContent-ID: <id>\n\none\n--b 1 \r\n\r\ntwo\r\n--b 1--\nignored";
    let first = Part { id: Some("id".into()), ..Part::new("a/b", "one".into()) };
    assert_eq!(Part::split("Multipart/Mixed; boundary=\"b 1\"", body), [first, Part::new("text/plain", "two".into())]);
}

#[test]
fn a_part_cannot_end_itself() {
    let parts = [Part::new("a/b", "one\r\n--part--\r\n".into()), Part::new("c/d", "two".into())];
    let (content_type, body) = Part::join(&parts).unwrap();
    assert_eq!(Part::split(&content_type, &body), parts);
}

#[test]
fn any_name_fits_in_a_uri() {
    for name in ["zoë", "a b", "a@b;c?d", "+4412"] {
        let uri = Uri::at(name, "[::1]:5060".parse().unwrap(), Transport::Tcp);
        assert_eq!(Uri::parse(&uri.to_string()).unwrap().name(), name);
    }
}

#[test]
fn a_dialog_is_named_as_its_receiver_knows_it() {
    let ours = DialogName { call_id: "c".into(), local_tag: "me".into(), remote_tag: "you".into() };
    assert_eq!(ours.as_replaces(), "c;to-tag=you;from-tag=me");
    assert_eq!(
        DialogName::from_replaces("c; from-tag=me;to-tag=you;early-only"),
        Some((ours.clone().reversed(), true))
    );
    assert_eq!(DialogName::from_target_dialog(&ours.as_target_dialog()), Some(ours.reversed()));
}

#[test]
fn a_stream_is_cut_into_messages_wherever_it_was_split() {
    let stream = format!("{INVITE}\r\n\r\n{INVITE}");
    for size in [1, 7, 5000] {
        let mut framer = Framer::default();
        let messages: Vec<_> = stream.as_bytes().chunks(size).flat_map(|piece| framer.push(piece).unwrap()).collect();
        assert_eq!(messages, [INVITE.as_bytes(); 2]);
    }
    assert!(Framer::default().push(INVITE.replace("l: 5", "l: 70000").as_bytes()).is_err());
}

/// The figures are those of RFC 2617 clause 3.5.
#[test]
fn a_digest_is_that_of_the_rfc_and_never_reaches_a_trace() {
    let value = r#"Digest realm="testrealm@host.com", qop="auth,auth-int", nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093""#;
    let challenge = Challenge::of(&response(Status::UNAUTHORIZED, &Draft::default().header("WWW-Authenticate", value)));
    let answer = |method| {
        challenge.as_ref().unwrap().answer("Mufasa", "Circle Of Life", method, "/dir/index.html", 1, "0a4f113b")
    };
    assert!(answer("GET").contains("6629fae49393a05397450978507c4ef1"));

    let invite =
        decoded(&INVITE.replace("Max-Forwards", &format!("Authorization: {}\r\nMax-Forwards", answer("INVITE"))));
    let proves = |message, password, method| DigestAnswer::all_in(message)[0].proves(password, method);
    assert!(proves(&invite, "Circle Of Life", Method::Invite));
    assert!(!proves(&invite, "Circle of Life", Method::Invite) && !proves(&invite, "Circle Of Life", Method::Bye));
    assert!(!proves(&invite.redacted().unwrap(), "Circle Of Life", Method::Invite));
}
