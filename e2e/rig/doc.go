// Package rig runs the built authzen-pep behind a real Envoy, for tests.
//
// [Start] sets up everything: a token issuer, a PDP, `serve`, an app that
// records what it sees, and Envoy with the bootstrap that `proxy-config envoy`
// prints for the rules. All of it listens on free loopback ports and ends with
// the test.
//
//	s := rig.Start(t, rig.Options{Rules: `
//	version: 1
//	identity:
//	  - jwt: {issuer: "{{issuer}}", audiences: [app]}
//	rules:
//	  - match: {path: "/documents/{id}"}
//	    headers: {x-user: $token.sub}
//	`})
//	s.PDP.Decide(func(q authzen.Request) rig.Decision {
//		return rig.Decision{Permit: q.Subject.ID == "alice"}
//	})
//
//	seen := s.Get(t, "/documents/7", s.Bearer(t, "alice")).Passed(t)
//	seen.Header.Get("x-user") // alice
//
//	reply := s.Get(t, "/documents/7", s.Bearer(t, "bob"))
//	reply.Refused(t, pep.Denied) // the status, the code, and that the app saw nothing
//	s.Logged(t, reply).Subject   // bob, from the decision log
//
// The parts work alone too: [Serve], [StartEnvoy], [NewApp], [NewPDP] and
// [CedarPDP], with a [Client] for any proxy. [Run] runs a command of the
// binary, and [Tool] with [Spawn] any other program. Whatever goes wrong fails
// the test, and a failed test logs what its processes printed.
package rig
