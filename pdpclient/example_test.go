package pdpclient_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

// startPDP serves a stand-in for a PDP, at which alice may read the documents 1
// and 3. It takes no batches, so the client asks their questions one by one.
func startPDP() *httptest.Server {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /access/v1/evaluation", func(w http.ResponseWriter, r *http.Request) {
		var question struct{ Subject, Resource struct{ ID string } }
		if err := json.NewDecoder(r.Body).Decode(&question); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		shared := question.Resource.ID == "1" || question.Resource.ID == "3"
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"decision": %t}`, question.Subject.ID == "alice" && shared)
	})
	mux.HandleFunc("POST /access/v1/search/resource", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"results": [{"type": "document", "id": "1"}, {"type": "document", "id": "3"}]}`)
	})
	return httptest.NewServer(mux)
}

func Example() {
	pdp := startPDP()
	defer pdp.Close()

	client, err := pdpclient.New(pdpclient.Options{URLs: []string{pdp.URL}})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer client.Close()

	question, err := authzen.Request{
		Subject:  authzen.Entity{Type: "user", ID: "alice"},
		Action:   authzen.Action{Name: "read"},
		Resource: authzen.Entity{Type: "document", ID: "1"},
	}.Question()
	if err != nil {
		fmt.Println(err)
		return
	}
	answer := client.Evaluate(context.Background(), authzen.Call{}, []authzen.Question{question})[0]
	fmt.Println(answer.Decision, answer.Err)
	// Output: true <nil>
}

func ExampleClient_EvaluateBatch() {
	pdp := startPDP()
	defer pdp.Close()
	client, _ := pdpclient.New(pdpclient.Options{URLs: []string{pdp.URL}})
	defer client.Close()

	answers, err := client.EvaluateBatch(context.Background(), authzen.Call{}, pdpclient.Batch{
		Defaults: authzen.Request{Subject: authzen.Entity{Type: "user", ID: "alice"}, Action: authzen.Action{Name: "read"}},
		Evaluations: []authzen.Request{
			{Resource: authzen.Entity{Type: "document", ID: "1"}},
			{Resource: authzen.Entity{Type: "document", ID: "2"}},
			{Resource: authzen.Entity{Type: "document", ID: "3"}},
		},
		Semantic: pdpclient.DenyOnFirstDeny,
	})
	if err != nil {
		fmt.Println(err)
		return
	}
	for request, answer := range answers {
		fmt.Println(request.Resource.ID, answer.Decision, answer.Err)
	}
	// Output:
	// 1 true <nil>
	// 2 false <nil>
}

func ExampleClient_Search() {
	pdp := startPDP()
	defer pdp.Close()
	client, _ := pdpclient.New(pdpclient.Options{URLs: []string{pdp.URL}})
	defer client.Close()

	question, _ := authzen.ParseQuestion([]byte(`{
		"subject": {"type": "user", "id": "alice"}, "action": {"name": "read"}, "resource": {"type": "document"}}`))
	for page, err := range client.Search(context.Background(), authzen.Call{}, authzen.Query{For: authzen.Resources, Question: question}) {
		if err != nil {
			fmt.Println("incomplete:", err)
			return
		}
		fmt.Println(page.Results)
	}
	// Output: [{"id":"1","type":"document"} {"id":"3","type":"document"}]
}
