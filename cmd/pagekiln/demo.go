package main

import (
	"github.com/spf13/cobra"

	"github.com/pagekiln/pagekiln/internal/demo"
	"github.com/pagekiln/pagekiln/internal/node"
)

func demoCommand() *cobra.Command {
	var listen, admin string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the gateway in front of a small built-in JavaScript site",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			d, err := demo.Start(listen, admin)
			if err != nil {
				return err
			}
			defer d.Close()
			return run(d.Config, node.Options{NeedChrome: true}, func(n *node.Node) { d.Explain(cmd.OutOrStdout(), n.Addr()) })
		},
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:10070", "the gateway's `ADDR`")
	cmd.Flags().StringVar(&admin, "admin", "127.0.0.1:10090", "the dashboard's `ADDR`")
	return cmd
}
