use std::time::Duration;

use super::*;
use crate::{
    media::{Formats, best_stream},
    wire::{Channel, GroupId, Ssrc, UserId, sdp::Cast, sip::SDP},
};

fn there_and_back<T: Xml>(body: &T) -> T {
    T::read(&body.part().text).unwrap()
}

#[test]
fn an_emergency_is_written_in_the_schemas_order() {
    let info = Info {
        session_type: Some(SessionType::Chat),
        request_uri: Some("sip:g@h".into()),
        emergency: Some(true),
        alert: Some(false),
        ..Info::default()
    };
    assert_eq!(
        info.to_root(),
        "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params><session-type>chat</session-type>\
         <mcptt-request-uri type=\"Normal\"><mcpttURI>sip:g@h</mcpttURI></mcptt-request-uri>\
         <emergency-ind type=\"Normal\"><mcpttBoolean>true</mcpttBoolean></emergency-ind>\
         <alert-ind type=\"Normal\"><mcpttBoolean>false</mcpttBoolean></alert-ind></mcptt-Params></mcpttinfo>"
    );
}

#[test]
fn bare_values_prefixes_and_any_order_are_read() {
    let text = "\r\n<m:mcpttinfo xmlns:m='urn:3gpp:ns:mcpttInfo:1.0'><m:mcptt-Params>\
        <m:alert-ind> 0 </m:alert-ind><m:emergency-ind><m:mcpttBoolean>TRUE</m:mcpttBoolean></m:emergency-ind>\
        <m:imminentperil-ind>perhaps</m:imminentperil-ind></m:mcptt-Params></m:mcpttinfo>";
    assert_eq!(Info::read(text), Ok(Info { emergency: Some(true), alert: Some(false), ..Info::default() }));
}

#[test]
fn users_text_stays_text() {
    let hostile = "</mc-org><emergency-ind>true</emergency-ind>&\"]]>";
    let raisers = vec![Raiser { user: UserId::verbatim(hostile), age: Duration::from_millis(5) }];
    let info = Info { organization: Some(hostile.into()), raisers, is_contact_lost: true, ..Info::default() };
    assert_eq!(there_and_back(&info), info);
    let list = ResourceList(vec![hostile.into()]);
    assert_eq!(there_and_back(&list), list);
}

#[test]
fn entities_depth_and_other_documents_are_refused() {
    let entity = "<!DOCTYPE a [<!ENTITY b 'c'>]><mcpttinfo>&b;</mcpttinfo>".to_owned();
    let deep = format!("<mcpttinfo>{}{}</mcpttinfo>", "<a>".repeat(9000), "</a>".repeat(9000));
    for text in [entity, deep, "<presence/>".into(), String::new()] {
        assert!(Info::read(&text).unwrap_err().to_string().contains(Info::KIND));
    }
}

#[test]
fn only_groups_that_are_affiliated_count() {
    let text = "<presence entity='sip:a@h'><tuple id='c'><status><affiliation group='sip:in@h' status='affiliated'/>\
        <affiliation group='sip:soon@h' status='affiliating'/></status></tuple></presence>";
    assert_eq!(Affiliations::read(text).unwrap().groups, [GroupId::verbatim("sip:in@h")]);
}

#[test]
fn a_position_is_coded_in_24_bits_and_reads_as_it_was_typed() {
    let report = |text: &str| LocationReport(Some(text.parse().unwrap()));
    let text = report("-45,-90").to_root();
    let [longitude, latitude] = [0xc0_0000, 0xc0_0000].map(|code| format!("<threebytes>{code}</threebytes>"));
    assert!(text.contains(&format!("{longitude}</longitude>")) && text.contains(&format!("{latitude}</latitude>")));
    for place in ["51.5007,-0.1246", "-33.8568,151.2153", "0,0"] {
        assert_eq!(there_and_back(&report(place)), report(place));
    }
    assert_eq!(there_and_back(&LocationReport(None)), LocationReport(None));
}

#[test]
#[ignore = "needs TALKAROUND_VECTORS"]
fn vectors_of_another_client_and_server() {
    let folder = std::env::var("TALKAROUND_VECTORS").expect("TALKAROUND_VECTORS names the folder of vectors");
    let body = |name: &str| std::fs::read_to_string(format!("{folder}/on-network/bodies/{name}")).unwrap();
    let client_id = "urn:uuid:00000000-0000-4000-8000-000000000001";

    let wanted = Affiliations::read(&body("client-affiliate.xml")).unwrap();
    assert_eq!(
        (wanted.groups[0].as_str(), wanted.client_id.as_str(), wanted.are_granted),
        ("sip:operations@mcx.test", client_id, false)
    );
    let granted = Affiliations::read(&body("server-affiliated.xml")).unwrap();
    assert_eq!(
        (granted.groups[0].as_str(), granted.publication.as_deref()),
        ("sip:operations-chat@mcx.test", Some("p-2"))
    );
    assert_eq!(Info::read(&body("client-authorise-info.xml")).unwrap().access_token.as_deref(), Some("TOKEN"));
    assert_eq!(PocSettings::read(&body("client-settings.poc")).unwrap().client_id, client_id);
    assert_eq!(ResourceList::read(&body("client-resource-list.xml")).unwrap().0, ["sip:bob.mcptt@mcx.test"]);
    let invite = Info::read(&body("client-group-invite-info.xml")).unwrap();
    assert_eq!(
        (invite.session_type, invite.group().unwrap().as_str()),
        (Some(SessionType::Prearranged), "sip:operations@mcx.test")
    );

    let parts = Part::split("multipart/mixed;boundary=6e622228", &body("server-answer.multipart"));
    assert_eq!(parts[1], Part::new(Info::KIND, body("server-answer-info.xml")));
    assert_eq!(Info::read(&parts[1].text).unwrap().calling_user.unwrap().as_str(), "sip:alice.mcptt@mcx.test");
    assert_eq!(parts[0].kind, SDP);
    for (sdp, floor, ssrc) in [
        (&parts[0].text, "172.21.0.13:5000", 3_611_423_858),
        (&body("client-offer.sdp"), "172.21.0.15:20126", 3_166_165_441),
    ] {
        let media = best_stream(sdp, Cast::Private).unwrap();
        assert_eq!(
            (media.endpoint(Channel::Control), media.floor_options.ssrc),
            (floor.parse().ok(), Some(Ssrc(ssrc)))
        );
        assert_eq!(Formats::of(&media.formats).best(Cast::Private).unwrap().name(), "AMR-WB");
    }
}
