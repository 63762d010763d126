package cli

import (
	"crypto/rand"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/authzen"
	"github.com/authzen-pep/authzen-pep/config"
	"github.com/authzen-pep/authzen-pep/internal/cli/ask"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
	"github.com/authzen-pep/authzen-pep/internal/dialect"
	"github.com/authzen-pep/authzen-pep/internal/server"
	"github.com/authzen-pep/authzen-pep/pdpclient"
)

type searchFlags struct {
	requestFlags
	request string
}

func searchCommand() *cobra.Command {
	var flags searchFlags
	cmd := &cobra.Command{
		Use:   "search subject|resource|action [FILE]",
		Short: "List the subjects, resources or actions that the PDP would permit",
		Long: `Search sends the JSON in FILE, or on standard input, to the PDP at PEP_PDP_URL,
and prints every page of the reply as one {"results": [...]}.

With --request, the rules make the search from an HTTP request: who may make it,
on which resources of its type, or what else may be done to its resource. The
results are the PDP's alone; a rule's "require" is not applied to them.

If a page fails, the JSON is left unfinished and the exit code is 1.`,
		Example: `  authzen-pep search subject --request 'GET /documents/7'
  authzen-pep search resource --request 'GET /documents/7' --claims '{"sub": "alice"}'
  echo '{"subject": {"type": "user", "id": "alice"},
         "resource": {"type": "document", "id": "7"}}' | authzen-pep search action`,
		ValidArgs: []string{string(authzen.Subjects), string(authzen.Resources), string(authzen.Actions)},
		Args:      flags.check,
		RunE: func(cmd *cobra.Command, args []string) error {
			return flags.run(cmd, authzen.Target(args[0]), args[1:])
		},
	}
	cmd.Flags().StringVar(&flags.request, "request", "", "make the search from this `'METHOD URL'`, by the rules")
	flags.add(cmd)
	cmd.Flags().Bool(jsonFlag, false, "print the results as JSON, as is done anyway")
	addRulesFlag(cmd)
	addPDPFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("request", pdpFlag)
	return cmd
}

func (f *searchFlags) check(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) == 0 || len(args) > 2 || cobra.OnlyValidArgs(cmd, args[:1]) != nil:
		return errors.New("search takes subject, resource or action, and at most one file; see 'authzen-pep search --help'")
	case f.request != "" && len(args) > 1:
		return errors.New("give a file or --request, not both")
	case f.request == "" && !reflect.DeepEqual(f.requestFlags, requestFlags{ip: cmd.Flag("ip").DefValue}):
		return errors.New("flags such as --claims, --header and --data describe a --request; give one")
	}
	return nil
}

func (f *searchFlags) run(cmd *cobra.Command, target authzen.Target, files []string) error {
	if f.request == "" {
		return withPDP(cmd, func(env *config.Env, pdp *pdpclient.Client) error {
			queries, err := searchFromFile(cmd, files, target)
			if err != nil {
				return err
			}
			return runSearch(cmd, env, pdp, queries)
		})
	}
	env, err := loadEnv(cmd)
	if err != nil {
		return err
	}
	queries, name, err := f.fromRequest(cmd, env, target)
	if err != nil {
		return err
	}
	return withNamedPDP(env, name, func(env *config.Env, pdp *pdpclient.Client) error { return runSearch(cmd, env, pdp, queries) })
}

func runSearch(cmd *cobra.Command, env *config.Env, pdp *pdpclient.Client, queries []authzen.Query) error {
	dialect, err := dialect.For(env.PDPDialect)
	for i := 0; i < len(queries) && err == nil; i++ {
		err = dialect.Carries(queries[i])
	}
	if err != nil {
		return err
	}
	if err := ask.WriteResults(cmd.Context(), cmd.OutOrStdout(), pdp, authzen.Call{RequestID: rand.Text()}, queries); err != nil {
		return failure{errors.New(terminal.Safe(err.Error()))}
	}
	return nil
}

// fromRequest also returns the name of the app's PDP.
func (f *searchFlags) fromRequest(cmd *cobra.Command, env *config.Env, target authzen.Target) ([]authzen.Query, string, error) {
	words := strings.Fields(f.request)
	if len(words) != 2 {
		return nil, "", errors.New("--request takes a method and a path or URL, such as 'GET /documents/7'")
	}
	spec, err := f.spec(cmd, words[0], words[1])
	if err != nil {
		return nil, "", err
	}
	request, err := spec.Request()
	if err != nil {
		return nil, "", err
	}
	store, err := server.LoadRules(env)
	if err != nil {
		return nil, "", err
	}
	queries, err := ask.Queries(cmd.Context(), store, request, spec.Claims, spec.Replies, target)
	app, _ := store.Choose(request) // Queries has reported any error.
	return queries, app.PDP, err
}

func searchFromFile(cmd *cobra.Command, files []string, target authzen.Target) ([]authzen.Query, error) {
	document, name, err := readDocument(cmd, files)
	if err != nil {
		return nil, err
	}
	query, err := document.Query(target)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return []authzen.Query{query}, nil
}
