package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/authzen-pep/authzen-pep/internal/cli/starter"
	"github.com/authzen-pep/authzen-pep/internal/cli/terminal"
)

func initCommand() *cobra.Command {
	var options starter.Options
	var mcpURL string
	var headers []string
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write starter rules, from an OpenAPI document or an MCP server if there is one",
		Long: `Init writes a short rules file to start from. It never overwrites a file.
To draft rules from an app's access log, use learn.`,
		Example: `  authzen-pep init
  authzen-pep init --openapi openapi.yaml --issuer https://idp.example.com --audience todos
  authzen-pep init --mcp http://127.0.0.1:8080/mcp`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			env, err := loadEnv(cmd)
			if err != nil {
				return err
			}
			if filepath.Ext(env.Rules) == ".json" {
				return fmt.Errorf("init writes YAML, and %s would be read as JSON; name a .yaml file with --rules", env.Rules)
			}
			if cmd.Flags().Changed("mcp") {
				if options.MCP, err = discoverTools(cmd.Context(), mcpURL, headers); err != nil {
					return err
				}
				if !cmd.Flags().Changed("audience") { // MCP binds a token to its server's URL.
					options.Audience = options.MCP.Resource
				}
			}
			text, count, err := starter.Rules(env.Rules, options)
			if err != nil {
				return err
			}
			if err := createFile(env.Rules, text); err != nil {
				return err
			}
			return printResult(cmd, initResult{env.Rules, count}, false)
		},
	}
	cmd.Flags().StringVar(&options.OpenAPI, "openapi", "", "make a rule of each operation of this `document`")
	cmd.Flags().StringVar(&mcpURL, "mcp", "", "draft the rule for the MCP server at this `URL`, from its tools")
	cmd.Flags().StringArrayVarP(&headers, "header", "H", nil, "a `line` such as 'Authorization: Bearer …' to send the MCP server; may be repeated")
	cmd.MarkFlagsMutuallyExclusive("openapi", "mcp")
	cmd.Flags().StringVar(&options.Issuer, "issuer", "https://idp.example.com", "the `URL` of the issuer of your tokens")
	cmd.Flags().StringVar(&options.Audience, "audience", "app", "the `aud` of your tokens")
	cmd.Flags().String(rulesFlag, "", "the `file` to write (default: $PEP_RULES, else rules.yaml)")
	addJSONFlag(cmd)
	return cmd
}

// discoverTools lists an MCP server's tools, and warns of each declaration that is not copied as it is.
func discoverTools(ctx context.Context, address string, lines []string) (*starter.Server, error) {
	headers := http.Header{}
	for _, line := range lines {
		name, value, found := strings.Cut(line, ":")
		if !found {
			return nil, errors.New(`--header must be of the form "Name: value"`)
		}
		headers.Add(name, strings.TrimSpace(value))
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	server, err := starter.Discover(ctx, address, headers)
	if err != nil {
		return nil, err
	}
	for _, tool := range server.Tools {
		if tool.Warning != "" {
			slog.Warn(tool.Warning)
		}
	}
	return server, nil
}

func createFile(path string, text []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil { //nolint:gosec // as for the file
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644) //nolint:gosec // rules are no secret, and a server's user must read them
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists; name another file with --rules", path)
	}
	if err != nil {
		return err
	}
	_, err = f.Write(text)
	return errors.Join(err, f.Close())
}

type initResult struct {
	File  string `json:"file"`
	Rules int    `json:"rules"`
}

func (r initResult) WriteText(w io.Writer) error {
	_, err := fmt.Fprintf(w, "Wrote %s, which makes %s. Edit it, then try it with 'authzen-pep check' and 'authzen-pep explain'.\n",
		terminal.Safe(r.File), terminal.Count(r.Rules, "rule"))
	return err
}
