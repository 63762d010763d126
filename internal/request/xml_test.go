package request_test

import (
	"strings"
	"testing"

	"github.com/authzen-pep/authzen-pep/pep"
)

func TestXML(t *testing.T) {
	xml := func(text string) *pep.Request { return post(text, xmlType) }
	nested := func(depth int) string { return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) }
	check(t, "", []reading{
		{
			xml(`<?xml version="1.0"?><!-- c --><o:order xmlns:o="urn:o" xmlns="urn:d" o:n="1">
				<id>7</id><note/><item k="a">x</item><o:item>y</o:item><item>z</item></o:order>`),
			"body", `{"order":{"@n":"1","id":"7","item":[{"#text":"x","@k":"a"},"y","z"],"note":""}}`,
		},
		{post("<a>1</a>", "content-type: application/atom+xml"), "body a", `"1"`},
		{xml("<a>&lt;&#x41;</a>"), "body a", `"<A"`},
		{xml("<a><![CDATA[<b>]]></a>"), "body a", `"<b>"`},
		{xml("<a>1<![CDATA[2]]></a>"), "body a", "ambiguous_request: CDATA"},
		{xml("<a><![CDATA[]]>2</a>"), "body a", ambiguous},
		{xml("<a><!--1-->2</a>"), "body a", "ambiguous_request: comment"},
		{xml("<a><!--1--></a>"), "body a", "ambiguous_request: comment"},
		{xml("<r><!-- c --> <a>1</a></r>"), "body r a", `"1"`},
		{xml("<a>1<!-- c --></a>"), "body a", `"1"`},
		{xml("<a>1<!-- c -->2</a>"), "body a", "ambiguous_request: comment"},
		{xml("<r><a>0</a><a>1<?p?>2</a></r>"), "body r a", "ambiguous_request: comment"},
		{xml("<r><a>1<!-- c -->2</a><b>3</b></r>"), "body r b", `"3"`},
		{xml("<r><id>1</id><ID>2</ID></r>"), "body r id", ambiguous},
		{xml(`<r id="1" id="2"/>`), "body r @id", ambiguous},
		{xml(`<r xmlns:a="a" a:id="1" id="2"/>`), "body", ambiguous},
		{xml(`<!DOCTYPE a [<!ENTITY e "1">]><a>&e;</a>`), "body", "bad_request: DTD"},
		{xml("<a>&e;</a>"), "body", bad},
		{xml("<a/><a/>"), "body", bad},
		{xml("<a/>x"), "body", bad},
		{xml("<a></b>"), "body", bad},
		{xml("<a>"), "body", bad},
		{xml("</a>"), "body", bad},
		{xml(" "), "body", bad},
		{xml(nested(64)), "body" + strings.Repeat(" a", 64), `""`},
		{xml(nested(65)), "body", "too_large: 64 levels"},
	})
}

const (
	soap11 = "http://schemas.xmlsoap.org/soap/envelope/"
	soap12 = "http://www.w3.org/2003/05/soap-envelope"

	getOrder   = `<s:Body><m:GetOrder xmlns:m="urn:shop"><m:id>7</m:id></m:GetOrder></s:Body>`
	soap12Type = "content-type: application/soap+xml"
)

func envelope(namespace, content string) string {
	return `<s:Envelope xmlns:s="` + namespace + `">` + content + `</s:Envelope>`
}

func TestSOAP(t *testing.T) {
	old := func(content string, headers ...string) *pep.Request {
		return post(envelope(soap11, content), append(headers, xmlType)...)
	}
	addressed := func(action string) string {
		return `<s:Header><Action xmlns="http://www.w3.org/2005/08/addressing">` + action + "</Action></s:Header>" + getOrder
	}
	check(t, "", []reading{
		{old(getOrder, `soapaction: "urn:shop#GetOrder"`), "soap", `{"action":"urn:shop#GetOrder","body":{"id":"7"},"operation":"GetOrder"}`},
		{old(getOrder, "soapaction: http://shop/GetOrder"), "soap body id", `"7"`},
		{old(getOrder, "soapaction: GetOrder"), "soap operation", `"GetOrder"`},
		{old(getOrder, `soapaction: ""`), "soap action", `""`},
		{old("<s:Header/><s:Body> <Ping> </Ping> </s:Body>"), "soap body", `{}`},
		{old(addressed(" urn:GetOrder ")), "soap action", `"urn:GetOrder"`},
		{post(envelope(soap12, getOrder), soap12Type+`; action="urn:GetOrder"`), "soap action", `"urn:GetOrder"`},
		{get("/?wsdl"), "soap operation", absent},
		{old(getOrder, "soapaction: urn:DeleteOrder"), "body Envelope Body GetOrder id", `"7"`},
		{in(pep.BodyUnsent, old("")), "soap operation", "misconfigured"},
	})
	check(t, "", each([]*pep.Request{
		old(getOrder, "soapaction: urn:DeleteOrder"),
		old(getOrder, "soapaction: urn:getorder"),
		old(getOrder, "soapaction: urn:ForGetOrder"),
		old(getOrder, `soapaction: "urn:DeleteOrder"`, `soapaction: "urn:GetOrder"`),
		old(getOrder, "soapaction: urn:DeleteOrder,urn:GetOrder"),
		old(addressed("urn:DeleteOrder"), "soapaction: urn:GetOrder"),
		post(envelope(soap12, getOrder), soap12Type+`; action="urn:DeleteOrder"`),
		post(envelope(soap12, getOrder), soap12Type+`; action="urn:GetOrder"`, "soapaction: urn:DeleteOrder"),
	}, "soap operation", "ambiguous_request: app.soap_actions"))
	check(t, "", each([]*pep.Request{
		old(""),
		old("<s:Body/>"),
		old("<s:Body><GetOrder/><DeleteOrder/></s:Body>"),
		old(getOrder + "<s:Body><DeleteOrder/></s:Body>"),
		old(getOrder + "<DeleteOrder/>"),
		old("<Body><GetOrder/></Body>"),
		old(addressed("urn:DeleteOrder<!-- -->:GetOrder")),
		old(addressed("<!--urn:DeleteOrder-->urn:GetOrder")),
		post(envelope("urn:other", getOrder), xmlType),
		post(envelope(soap11, getOrder), jsonType),
		post("", xmlType, "soapaction: urn:DeleteOrder"),
		post(envelope(soap12, getOrder), soap12Type+`; x="; action=urn:DeleteOrder"; action="urn:GetOrder"`),
	}, "soap operation", bad))
	check(t, "soap_actions: {'urn:fetch': GetOrder, 'urn:v2:GetOrder': DeleteOrder}", []reading{
		{old(getOrder, "soapaction: urn:fetch"), "soap operation", `"GetOrder"`},
		{old(getOrder, "soapaction: urn:GetOrder"), "soap operation", `"GetOrder"`},
		{old(getOrder, "soapaction: urn:v2:GetOrder"), "soap operation", ambiguous},
	})
}
